"""What can be shown without CAN in the kernel. tests/vcan has the rest."""

import contextlib
import threading
import time

import can
import pytest
from hypothesis import given
from hypothesis import strategies as st
from structlog.testing import capture_logs

from battery.config.channel import Channel
from bus.counters import Counters, LinkState
from bus.error_frames import decode_error
from bus.frame import Frame
from bus.link import CanLink
from bus.link_log import LINES_PER_WINDOW, LinkLog
from bus.socketcan import MAX_FILTERS, kernel_filters


def wait_for(condition):
    deadline_s = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.01)


@contextlib.contextmanager
def opened(name, max_age_s=600):
    with contextlib.closing(CanLink(Channel(interface="virtual", channel=name), None, max_age_s)) as link:
        wait_for(lambda: link.counters.state is LinkState.ACTIVE)
        yield link


@pytest.mark.parametrize(
    ("classes", "data", "report"),
    [
        (0x040, "0000", (LinkState.BUS_OFF, False, False)),
        (0x044, "0020", (LinkState.BUS_OFF, False, False)),
        (0x100, "0000", (LinkState.ACTIVE, False, False)),
        (0x104, "0008", (LinkState.WARNING, False, False)),
        (0x004, "0004", (LinkState.WARNING, False, False)),
        (0x004, "0018", (LinkState.PASSIVE, False, False)),
        (0x004, "0040", (LinkState.ACTIVE, False, False)),
        (0x004, "0001", (None, False, True)),
        (0x004, "0002", (None, False, False)),
        (0x0A8, "0031", (None, True, False)),
        (0x004, "", (None, False, False)),
    ],
)
def test_error_frames_are_decoded(classes, data, report):
    assert decode_error(classes, bytes.fromhex(data)) == report


@given(st.integers(0, 0x7FF), st.integers(1, 5000), st.integers(0, 2000))
def test_filters_stay_within_the_kernels_limit_and_pass_every_id(first, stride, count):
    ids = range(first, first + stride * count, stride)
    filters = set(kernel_filters(ids))
    masks = {mask for _, mask in filters}
    assert len(filters) <= MAX_FILTERS
    for can_id in ids:
        flagged = can_id | (can_id > 0x7FF) << 31
        assert any((flagged & mask, mask) in filters for mask in masks)


def test_frames_are_counted_and_another_drivers_error_frame_is_not_read_as_socketcans():
    with can.Bus("counted", "virtual") as peer, opened("counted") as link:
        link.send([Frame(1, b"")] * 3)
        peer.send(can.Message(arbitration_id=0x40, is_error_frame=True))
        peer.send(can.Message(arbitration_id=2, is_extended_id=False))
        assert link.receive() == [Frame(2, b"")]
        assert link.counters == Counters(LinkState.ACTIVE, received=1, sent=3, error_frames=1)


def test_frames_that_waited_for_the_very_first_step_are_stale_too():
    with can.Bus("first", "virtual") as peer, opened("first", max_age_s=0.05) as link:
        peer.send(can.Message())
        time.sleep(0.1)
        assert (link.receive(), link.counters.stale) == ([], 1)


def test_a_closed_link_drops_frames_and_leaves_no_thread():
    with opened("closed") as link:
        (thread,) = (thread for thread in threading.enumerate() if thread.name == "can closed")
    link.send([Frame(1, b"")])
    assert link.counters == Counters(LinkState.DOWN, dropped=1)
    wait_for(lambda: not thread.is_alive())


def test_one_kind_of_line_neither_floods_the_log_nor_hides_another():
    log = LinkLog("can0")
    with capture_logs() as lines:
        for event in ["can_lost"] * 100 + ["can_open"]:
            log.write(event)
    assert [line["event"] for line in lines] == ["can_lost"] * LINES_PER_WINDOW + ["can_open"]
