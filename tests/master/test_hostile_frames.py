"""No frame, of any id, length or content, may crash a core or close what should be open."""

import tracemalloc
from random import Random

from hypothesis import given
from hypothesis import strategies as st

from battery.config.loading import load_pack
from bus.frame import Frame
from bus.protection import crc8
from dbc.catalog import pack_streams
from dbc.records import SwitchState
from master.snapshot import snapshot
from tests.support.runs import hot, start

SMALL = {
    "layout.sections": 2,
    "layout.cells_per_module": 3,
    "reconfiguration.min_sections": 1,
    "precharge.max_gap_v": 1,
}
STREAMS = pack_streams(load_pack("traction-96", SMALL))


def signed(stream, data):
    """Any content under a right length and CRC, which is the worst that a faulty sender can do."""
    data = data[: stream.codec.length]
    return Frame(
        stream.id,
        bytes([crc8(stream.id.to_bytes(2, "little") + data[1:])]) + data[1:] if stream.codec.has_crc else data,
    )


ANY = st.builds(
    Frame, st.integers(0, 0x7FF) | st.sampled_from([s.id for s in STREAMS]), st.binary(max_size=8), st.booleans()
)
SIGNED = st.builds(signed, st.sampled_from(STREAMS), st.binary(min_size=8, max_size=8))
TRIPPED = start(hot(1, 0), set=SMALL).until(3)
TRIPPED.master.connect_wanted = False
TRIPPED.until(4)


@given(st.lists(ANY | SIGNED, max_size=30))
def test_no_frame_crashes_a_core_closes_a_contactor_or_inserts_a_tripped_module(frames):
    TRIPPED.pack_wire.send(frames)
    TRIPPED.until(TRIPPED.time_s + 0.1)
    assert snapshot(TRIPPED.master)["connected"] is False
    assert not TRIPPED.harness.coils.any()
    assert TRIPPED.harness.gates[0] == SwitchState.BYPASSED


def test_a_flood_does_not_grow_memory():
    master, choose, sizes = start(set=SMALL).until(2).master, Random(1), []
    tracemalloc.start()
    for step in range(600):
        frames = [Frame(choose.randrange(0x800), choose.randbytes(8)) for _ in range(20)]
        frames += [signed(choose.choice(STREAMS), choose.randbytes(8)) for _ in range(10)]
        master.step(2 + step / 50, frames, [None])
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[-1] - sizes[300] < 100_000
