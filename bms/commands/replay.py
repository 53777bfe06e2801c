import argparse
import json
from itertools import chain
from pathlib import Path

from battery.config.loading import load_pack, preset_names
from battery.config.pack import Pack
from bms.commands.common import flags
from bms.commands.common.overrides import parse_overrides
from bms.views.progress import progress_bar
from bms.views.replay import show_replay
from bus.budget import load_runnable_pack
from bus.recordings.reader import Recording
from master.replay.player import Player
from master.replay.steps import Steps
from master.replay.survey import Survey, survey
from master.snapshot import frame_health, snapshot

VERSION = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("log", type=Path, metavar="LOG", help="from candump or SavvyCAN, or an ASC, BLF or TRC file; also gzipped")
    flags.add_pack(parser)
    add("--channel", metavar="NAME", help="the pack's bus (default: the one with nodes on it)")
    add("--inverter-channel", metavar="NAME", help="default: the one with the master's state on it")
    alone = "ask the core to connect at this time, and judge its precharge (default: connect as the recording does)"
    add("--connect-at", type=flags.within(0, 1e9), metavar="S", help=alone)
    add("--until", type=flags.within(0, 1e9), default=float("inf"), metavar="S", help="stop at this time")
    add("--ignore-mismatch", action="store_true", help="go on though the nodes ran other settings")
    flags.add_json(parser)


def run(args: argparse.Namespace) -> int:
    pack, recording = load_runnable_pack(args.pack, parse_overrides(args.set)), Recording(args.log)
    found = survey(recording, pack, args.channel, args.inverter_channel)
    accepted = set(found.fingerprints) if args.ignore_mismatch else _accepted(args.pack, pack, recording, found)
    steps = Steps(recording, found, pack.timing)
    remaining = iter(steps)
    first = next(remaining)
    player = Player(pack, first.now_s, accepted, args.connect_at, found.probes_aside)
    with progress_bar("replaying", recording.size_bytes) as show_progress:
        for step in chain([first], remaining):
            player.step(step)
            show_progress(recording.read_bytes)
            if step.now_s >= args.until:
                break
    result = {
        "version": VERSION,
        "log": str(args.log),
        "form": recording.form,
        "channel": found.pack_channel,
        "inverter_channel": found.inverter_channel,
        "start_unix_s": steps.start_unix_s,
        "start_s": round(first.now_s, 3),
        "frames": dict(steps.counts),
        "frame_health": frame_health(player.master),
        "decisions": player.decisions,
        "decisions_omitted": player.omitted,
        "final": snapshot(player.master) | {"contactors_are_assumed": not pack.has_auxiliary_contacts},
    }
    if args.json:
        print(json.dumps(result))
    else:
        show_replay(result)
    return 0


def _accepted(name: str, pack: Pack, recording: Recording, found: Survey) -> set[int]:
    """The nodes may have run the pack without `--set`, which then asks what other settings would have done."""
    accepted = {pack.fingerprint, load_pack(name).fingerprint}
    if not found.fingerprints or accepted & found.fingerprints.keys():
        return accepted
    presets = [preset for preset in preset_names() if load_pack(preset).fingerprint in found.fingerprints]
    way_out = f"Try --pack {presets[0]}." if presets else "Give their pack with --pack, or add --ignore-mismatch."
    place = min(found.fingerprints.values())
    raise recording.error(place, f"the nodes run other settings than {name}. {way_out}")
