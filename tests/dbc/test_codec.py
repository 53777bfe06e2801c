import math
import random

import cantools
import pytest

from battery.config.loading import load_pack
from bus.protection import Sender
from dbc.catalog import inverter_streams, module_streams, pack_streams, shunt_streams
from dbc.export import dbc_text

PACK = load_pack("traction-96")
LITTLE = load_pack("traction-96", {"shunt.byte_order": "little"})
STREAMS = [
    *module_streams(PACK, 0).all,
    *shunt_streams(PACK, 0).all,
    *shunt_streams(LITTLE, 0).all,
    *inverter_streams(PACK).all,
]


@pytest.mark.parametrize("stream", STREAMS, ids=lambda stream: stream.name)
def test_the_codec_agrees_with_cantools_on_the_exported_dbc(stream):
    message, choose = cantools.database.load_string(dbc_text([stream])).messages[0], random.Random(1)
    for _ in range(200):
        raws = {}
        for signal in message.signals:
            lowest, highest = (round((end - signal.offset) / signal.scale) for end in (signal.minimum, signal.maximum))
            raws[signal.name] = choose.choice([lowest, highest, choose.randint(lowest, highest)]) * (
                signal.name != "crc"
            )
        data = message.encode(raws, scaling=False, strict=False)
        expected = message.decode(data, decode_choices=False)
        counter, values = stream.codec.decode(data)
        assert counter == expected["counter"]
        assert list(values) == pytest.approx([expected[name] for name in stream.codec.names])
        assert stream.codec.encode(values, counter) == data


def test_every_exported_frame_is_documented_and_has_an_id_of_its_own(bms):
    database = cantools.database.load_string(bms("dbc", "rack-384").out)
    ids = [message.frame_id for message in database.messages]
    assert len(set(ids)) == len(ids) == len(pack_streams(load_pack("rack-384")))
    assert max(ids) < 0x800
    assert not {0x411, 0x511} & set(ids)
    assert all(message.comment and all(s.comment for s in message.signals) for message in database.messages)
    voltages = database.get_message_by_name("M32_CellVoltages4")
    assert (voltages.cycle_time, voltages.signals[-1].unit, voltages.signals[-1].scale) == (100, "V", 0.0001)


def test_safety_frames_win_arbitration_over_measurements():
    safety = [s.id for s in pack_streams(PACK) if s.name.endswith(("NodeStatus", "NodeCommand", "ShuntCurrent"))]
    assert max(safety) < min(s.id for s in pack_streams(PACK) if "Cell" in s.name)


@pytest.mark.parametrize(("pack", "data"), [(PACK, "01 05 00 00 88 B8"), (LITTLE, "01 05 B8 88 00 00")])
def test_the_shunt_frame_equals_the_data_sheets_example(pack, data):
    stream = shunt_streams(pack, 0).link
    assert stream.id == 0x522
    assert stream.codec.decode(bytes.fromhex(data)) == (5, [1, 0, 0, 0, 0, 35.0])


def test_unknown_stays_unknown_and_excess_saturates():
    stream = module_streams(PACK, 0).voltages[0]
    _, (unknown, high, low) = stream.codec.decode(Sender(stream).frame([math.nan, math.inf, -1.0]).data)
    assert math.isnan(unknown)
    assert (high, low) == (pytest.approx(6.5534), 0)
