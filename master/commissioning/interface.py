"""Checking a SocketCAN interface against the pack file, by what `ip` says of it."""

import json
import shutil
import subprocess
from typing import Any

from battery.config.channel import Channel
from devices.checks import Check

_LEAST_QUEUE = 64


def check_interface(channel: Channel) -> list[Check]:
    if channel.interface != "socketcan":
        return []
    name = channel.channel
    if not (ip := shutil.which("ip") or shutil.which("ip", path="/sbin:/usr/sbin")):
        return [Check(name, "cannot be inspected without `ip`", "Install iproute2.")]
    shown = subprocess.run([ip, "-json", "-details", "link", "show", "dev", name], capture_output=True, text=True)
    if shown.returncode:
        return [Check(name, "does not exist", "Check the hat's overlay, and look for its driver in `dmesg`.")]
    return judge_interface(channel, json.loads(shown.stdout)[0])


def judge_interface(channel: Channel, link: dict[str, Any]) -> list[Check]:
    name, info = channel.channel, link.get("linkinfo", {})
    if link.get("link_type") != "can":
        return [Check(name, "is not a CAN interface", "Name one that is, such as can0.")]
    is_up = "UP" in link["flags"]
    checks = [Check(name, "up" if is_up else "down", None if is_up else f"Run `ip link set {name} up`.")]
    if info.get("info_kind") != "can":  # a virtual one has no controller
        return checks
    data, queue = info.get("info_data", {}), link.get("txqlen", 0)
    bitrate, restart_ms, state = (
        data.get("bittiming", {}).get("bitrate", 0),
        data.get("restart_ms", 0),
        data.get("state"),
    )
    set_up = f"With it down, run `ip link set {name} type can bitrate {channel.bitrate} restart-ms 100`."
    wiring = "Check the wiring, both terminators, every device's bit rate, and the overlay's oscillator."
    for subject, found, is_right, fix in (
        ("bit rate", bitrate, abs(bitrate - channel.bitrate) < 0.005 * channel.bitrate, set_up),
        ("restart-ms", restart_ms, restart_ms > 0, set_up),
        ("queue", queue, queue >= _LEAST_QUEUE, f"Run `ip link set {name} txqueuelen {_LEAST_QUEUE}`."),
        ("controller", state, state == "ERROR-ACTIVE" or not is_up, wiring),
    ):
        checks.append(Check(f"{name} {subject}", str(found), None if is_right else fix))
    return checks
