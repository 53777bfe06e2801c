"""Faults of the nodes and their switches."""

from collections.abc import Iterator

from battery.config.pack import Pack
from master.faults.rule import (
    AT_ONCE,
    LATCHED,
    SOON,
    STRIKE_MEMORY_S,
    THREE_STRIKES,
    WHEN_STEADY,
    Level,
    Reaction,
    Rule,
    Threshold,
    fault,
)
from master.faults.signals import ModuleSignal as Module
from master.faults.table import delays

# fmt: off

_CHECK_NODE = "Check the node's process, supply and CAN wiring."
_CHECK_SWITCH = "Check the module's transistors and gate driver."


def node_faults(pack: Pack) -> Iterator[Rule]:
    silence = f"has sent nothing for {pack.timing.silence_s:g} s"
    yield from fault(
        "node_missing", label="Module not found", inverter_alarm="link",
        advice=_CHECK_NODE,
        levels=[
            Level("A node has not been heard since the start",
                  signal=Module.NEVER_HEARD, debounce_s=delays.DISCOVERY_S, reaction=Reaction.WARN, clearing=AT_ONCE),
        ],
    )
    yield from fault(
        "node_silent", label="Module has gone silent", inverter_alarm="link",
        advice=_CHECK_NODE,
        levels=[
            Level(f"The node of a module in the path {silence}",
                  signal=Module.SILENT_IN_PATH, reaction=Reaction.ISOLATE, clearing=WHEN_STEADY),
            Level(f"The node of a bypassed module {silence}",
                  signal=Module.SILENT_BYPASSED, reaction=Reaction.WARN, clearing=SOON),
        ],
    )
    yield from fault(
        "node_deaf", label="Module cannot hear the master", inverter_alarm="link",
        advice="The node does not hear the master. Check its CAN transceiver.",
        levels=[
            Level("A node reports that the master's commands do not arrive",
                  signal=Module.NODE_DEAF, debounce_s=delays.NODE_DEAF_S, reaction=Reaction.WARN, clearing=SOON),
        ],
    )
    flood = Threshold(trips_at=4, clears_at=2)
    yield from fault(
        "node_babbling", label="Module floods the bus",
        advice="The node floods the bus. Restart it.",
        levels=[
            Level(f"A node sends more than {flood.trips_at:g} times its normal rate of frames",
                  signal=Module.FRAMES_OVER_NORMAL, threshold=flood, debounce_s=delays.NODE_BABBLING_S,
                  reaction=Reaction.BYPASS, clearing=THREE_STRIKES),
        ],
    )
    yield from fault(
        "node_restarted", label="Module restarted",
        advice=_CHECK_NODE,
        levels=[
            Level("A node's uptime has gone back",
                  signal=Module.JUST_RESTARTED, reaction=Reaction.WARN, clearing=SOON),
        ],
    )
    yield from fault(
        "node_rebooting", label="Module keeps restarting",
        advice=_CHECK_NODE,
        levels=[
            Level(f"A node has restarted three times in {STRIKE_MEMORY_S:g} s",
                  signal=Module.RECENT_RESTARTS, threshold=Threshold(trips_at=2.5, clears_at=2.5),
                  reaction=Reaction.BYPASS, clearing=WHEN_STEADY),
        ],
    )
    yield from fault(
        "node_tripped", label="Module protected itself",
        advice="See the module's other faults; the node lets it back once its cells are inside their alert levels.",
        levels=[
            Level("A node's own protection finds a cell beyond an error level, or a reading missing",
                  signal=Module.NODE_TRIPPED, reaction=Reaction.BYPASS, clearing=WHEN_STEADY),
        ],
    )
    yield from fault(
        "node_mismatch", label="Module has other settings",
        advice="Give node and master the same pack file.",
        levels=[
            Level("The node of a module in the path has other settings or another protocol than the master",
                  signal=Module.NODE_DISAGREES, reaction=Reaction.ISOLATE, clearing=SOON),
            Level("The node of a bypassed module has other settings or another protocol than the master",
                  signal=Module.BYPASSED_NODE_DISAGREES, reaction=Reaction.BYPASS, clearing=SOON),
        ],
    )
    yield from fault(
        "node_duplicate", label="Two modules share an id",
        advice="Two nodes use this id. Give each its own.",
        levels=[
            Level("Two serial numbers take turns on one id",
                  signal=Module.NODE_DOUBLED, reaction=Reaction.ISOLATE, clearing=WHEN_STEADY),
        ],
    )
    yield from fault(
        "switch_failed", label="Bypass switch failed",
        advice=_CHECK_SWITCH,
        levels=[
            Level("A node reports that its gate feedback does not match what it drives",
                  signal=Module.SWITCH_FAILED, reaction=Reaction.ISOLATE, clearing=LATCHED),
        ],
    )
    yield from fault(
        "switch_not_following", label="Bypass switch does not follow",
        advice=_CHECK_SWITCH,
        levels=[
            Level("A switch is not where the master has commanded it",
                  signal=Module.SWITCH_LAGGING, debounce_s=delays.SWITCH_FOLLOWS_S,
                  reaction=Reaction.ISOLATE, clearing=THREE_STRIKES),
        ],
    )
    yield from fault(
        "bleed_switch_stuck", label="Bleed switch stuck",
        advice="If it is stuck on, it will empty the cell. Unplug the board and replace it.",
        levels=[
            Level("A cell reads the same with its bleed switch on and off",
                  signal=Module.BLEED_STUCK, reaction=Reaction.WARN, clearing=SOON),
        ],
    )
