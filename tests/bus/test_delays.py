import pytest

from battery.config.loading import load_pack
from bus.bits import worst_case_bits
from bus.budget import worst_case_load
from bus.delays import worst_delays_s
from bus.frame import Frame
from dbc.catalog import pack_streams
from sim.network.wire import Wire


@pytest.mark.parametrize("preset", ["home-16", "traction-96", "rack-384"])
def test_no_frame_waits_longer_than_its_bound_when_all_are_queued_at_once(preset):
    pack, queued_s, waited_s = load_pack(preset), {}, {}

    def tap(time_s, frame):
        waited_s[frame.id] = max(waited_s.get(frame.id, 0), time_s - queued_s[frame.id].pop(0))

    wire, streams = Wire(pack.bus.bitrate, tap), [stream for stream in pack_streams(pack) if stream.cycle_s]
    for step in range(60):
        wire.deliver(step * 0.02)
        for stream in streams:
            if step % round(stream.cycle_s / 0.02) == 0:
                queued_s.setdefault(stream.id, []).append(step * 0.02)
                wire.send([Frame(stream.id, bytes(stream.codec.length))])
    bounds_s = worst_delays_s(pack)
    assert all(waited_s[can_id] <= bound_s for can_id, bound_s in bounds_s.items())
    assert max(waited_s.values()) > 0.3 * max(bounds_s.values())


def test_the_first_frame_waits_for_one_on_the_wire_and_for_its_own_repeat():
    bits = worst_case_bits(8) + 2 * worst_case_bits(5)
    assert worst_delays_s(load_pack("home-16"))[0x0A0] == pytest.approx(bits / 500_000)


def test_check_shows_the_delays_of_the_largest_pack(bms):
    assert worst_case_load(load_pack("rack-384")) <= 0.65
    delays_ms = bms("check", "rack-384", "--json").json["worst_delay_ms"]
    assert delays_ms["NodeStatus"] < delays_ms["ShuntCurrent"] < delays_ms["CellVoltages"]
    assert f"{delays_ms['CellVoltages']} ms" in bms("check", "rack-384").out
