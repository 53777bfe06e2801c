import pytest
from hypothesis import given
from hypothesis import strategies as st

from battery.config.loading import load_pack
from bus.bits import frame_bits, worst_case_bits
from bus.frame import Frame
from bus.protection import Health, Inbox, Sender, crc8
from dbc.catalog import module_streams
from sim.network.wire import Wire

PACK = load_pack("traction-96")
STREAM = module_streams(PACK, 0).voltages[0]


def frames(count):
    sender = Sender(STREAM)
    return [sender.frame([3.0 + n / 100, 3.7, 3.7]) for n in range(count)]


def receive(*timed_frames):
    """The first cell's voltage from each delivery, and the message's health."""
    inbox, got = Inbox(), []
    inbox.subscribe(STREAM, lambda values: got.append(values and round(values[0], 2)))
    for time_s, frame in timed_frames:
        inbox.take(time_s, [frame] if frame else [])
    return got, inbox.health[STREAM.name]


def in_turn(*sent):
    return receive(*((0.1 * n, frame) for n, frame in enumerate(sent)))


@pytest.mark.parametrize(("data", "crc"), [(b"123456789", 0x37), (b"\xf2\x01\x83", 0xC6), (b"\xff" * 4, 0x2D)])
def test_the_crc_matches_the_published_vectors(data, crc):
    assert crc8(data) == crc


def test_the_crc_covers_the_id_as_e2e_profile_11_does():
    assert crc8(bytes([0x23, 0x01, 0, 0, 0, 0, 0, 0, 0])) == 0xCC
    frame = frames(1)[0]
    assert frame.data[0] == crc8(frame.id.to_bytes(2, "little") + frame.data[1:])


def test_the_counter_wraps_without_a_trace():
    assert in_turn(*frames(40))[1] == Health(received=40)


def test_no_single_flipped_bit_is_believed():
    frame = frames(1)[0]
    word = int.from_bytes(frame.data)
    got, health = in_turn(*(Frame(frame.id, (word ^ 1 << bit).to_bytes(8)) for bit in range(64)))
    assert (got, health) == ([], Health(corrupt=64))


def test_a_frame_of_another_module_or_length_is_not_believed():
    other = Sender(module_streams(PACK, 1).voltages[0]).frame([3.7] * 3)
    own = frames(1)[0]
    got, health = in_turn(
        Frame(STREAM.id, other.data), Frame(own.id, own.data[:7]), Frame(own.id, b""), own._replace(extended=True)
    )
    assert (got, health) == ([], Health(corrupt=3))


def test_a_sender_stuck_on_one_frame_goes_stale():
    got, health = in_turn(*frames(1) * 10)
    assert (got, health) == ([3.0, None], Health(received=1, repeated=9))


def test_lost_frames_are_counted_and_tolerated():
    sent = frames(6)
    assert receive((0, sent[0]), (0.4, None), (0.5, sent[5])) == ([3.0, 3.05], Health(received=2, skipped=4))


def test_a_late_frame_is_counted():
    sent = frames(2)
    assert receive((0, sent[0]), (0.2, sent[1]))[1] == Health(received=2, late=1)


def test_an_overtaken_frame_does_not_replace_a_newer_one():
    sent = frames(4)
    assert in_turn(sent[0], sent[2], sent[1], sent[3])[0] == [3.0, 3.02, 3.03]


def test_a_restarted_sender_is_believed_from_its_second_frame():
    assert in_turn(*frames(4), *frames(3))[0] == [3.0, 3.01, 3.02, 3.03, 3.01, 3.02]


def bits_by_the_standard(frame):
    bits = f"0{frame.id:011b}000{len(frame.data):04b}" + "".join(f"{byte:08b}" for byte in frame.data)
    remainder = int(bits, 2) << 15
    while remainder.bit_length() > 15:
        remainder ^= 0xC599 << remainder.bit_length() - 16
    sent = ""
    for bit in bits + f"{remainder:015b}":
        sent += bit
        sent += {"00000": "1", "11111": "0"}.get(sent[-5:], "")
    return len(sent) + 13


@given(st.integers(0, 0x7FF), st.binary(max_size=8) | st.sampled_from([b"\0" * 8, b"\xff" * 8, b"\x3c" * 8]))
def test_stuff_bits_are_counted_exactly(can_id, data):
    frame = Frame(can_id, data)
    assert frame_bits(frame) == bits_by_the_standard(frame) <= worst_case_bits(len(data))


def test_the_lowest_id_wins_the_wire_and_each_frame_takes_its_time():
    ends = []
    wire = Wire(125_000, lambda time_s, frame: ends.append(time_s))
    slow, urgent, late = Frame(0x700, b"\x55" * 8), Frame(0x100, b"\x55" * 8), Frame(0x001, b"")
    wire.send([slow, urgent])
    assert wire.deliver(0.0005) == []
    wire.send([late])
    assert wire.deliver(1.0) == [urgent, late, slow]
    assert ends[-1] == pytest.approx(sum(map(frame_bits, (slow, urgent, late))) / 125_000)
