"""What `bms doctor` makes of a real kernel's interfaces."""

from battery.config.channel import Channel
from master.commissioning.interface import check_interface


def findings(name):
    return [(check.found, bool(check.fix)) for check in check_interface(Channel(interface="socketcan", channel=name))]


def test_an_interface_that_is_missing_down_or_not_can_is_named(absent):
    assert findings("vcan0") == [("does not exist", True)]
    assert findings("lo") == [("is not a CAN interface", True)]
    vcan = absent.create()
    assert findings("vcan0") == [("up", False)]
    vcan.set("down")
    assert findings("vcan0") == [("down", True)]
