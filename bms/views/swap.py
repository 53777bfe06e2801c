"""Talking a person through a hot swap. The master runs the procedure, so leaving this changes nothing."""

import time
from pathlib import Path

from master.runtime.control_client import ask

_WORDS = {
    "bypassing": "Bypassing module {module}. Do not touch it yet.",
    "ready": "Module {module} is confirmed bypassed. It is still at the string's potential: take it out with care.",
    "removed": "Module {module} is out. Fit the new one, and start its node with --id {module}.",
    "checking": "Found serial {serial}. Checking it{objection}.",
    "inserting": "It has passed. Inserting it.",
}


def guide_swap(folder: Path, module: int) -> int:
    print(f"Ctrl-C leaves the swap running. `bms ctl insert {module}` calls it off.", flush=True)
    said, stage = "", None
    while swap := (state := ask(folder, {"ask": "status"})["modules"][module - 1])["swap"]:
        stage, objection = swap["stage"], f": {swap['objection']}" if swap["objection"] else ""
        words = _WORDS[stage].format(module=module, serial=state["serial"] or "unknown", objection=objection)
        if words != said:
            print(words, flush=True)
            said = words
        time.sleep(0.1)
    done = stage in ("checking", "inserting") and not state["held_out"]
    print(f"Module {module} is back in service." if done else "The swap was called off.")
    return 0 if done else 1
