"""The frames of Pylontech's RS485 protocol: hexadecimal text between a tilde and a carriage return."""

import re
from enum import IntEnum
from typing import NamedTuple

VERSION, _BATTERY = 0x20, 0x46
# Version, address, kind of device and command; then length, information and checksum.
_FRAME = re.compile(
    rb"~(?P<body>(?P<head>[0-9A-F]{8})(?P<length>[0-9A-F]{4})(?P<info>[0-9A-F]*))(?P<sum>[0-9A-F]{4})\r"
)


class Result(IntEnum):
    GOOD = 0x00
    BAD_VERSION = 0x01
    BAD_CHECKSUM = 0x02
    BAD_LENGTH = 0x03
    UNKNOWN_COMMAND = 0x04
    BAD_FORMAT = 0x05
    BAD_DATA = 0x06
    BAD_ADDRESS = 0x90
    INTERNAL_LINK = 0x91


class Packet(NamedTuple):
    version: int
    address: int
    code: int  # a request's command, or an answer's result
    info: bytes
    flaw: Result = Result.GOOD


def packets_in(data: bytes) -> list[Packet]:
    """Those of batteries and to them."""
    packets = []
    for found in _FRAME.finditer(data):
        version, address, kind, code = bytes.fromhex(found["head"].decode())
        if int(found["sum"], 16) != _checksum(found["body"]):
            flaw = Result.BAD_CHECKSUM
        elif int(found["length"], 16) != _length(len(found["info"])):
            flaw = Result.BAD_LENGTH
        else:
            flaw = Result.BAD_FORMAT if len(found["info"]) % 2 else Result.GOOD
        if kind == _BATTERY:
            packets.append(Packet(version, address, code, b"" if flaw else bytes.fromhex(found["info"].decode()), flaw))
    return packets


def frame(address: int, code: int, info: bytes = b"") -> bytes:
    body = (
        f"{VERSION:02X}{address:02X}{_BATTERY:02X}{code:02X}{_length(2 * len(info)):04X}{info.hex().upper()}".encode()
    )
    return b"~%s%04X\r" % (body, _checksum(body))


def _length(characters: int) -> int:
    digits_sum = (characters & 15) + (characters >> 4 & 15) + (characters >> 8 & 15)
    return (-digits_sum & 15) << 12 | characters


def _checksum(body: bytes) -> int:
    return -sum(body) & 0xFFFF
