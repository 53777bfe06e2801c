"""One module per command, each with `add_arguments(parser)`, and a `run(args)` that returns the exit status.

The summaries stand here, so that `bms --help` need not import any command, and a node imports only its own.
"""

SUMMARIES = {
    "demo": "run a simulated pack, its nodes and its master as processes, with a live view",
    "sim": "run a scenario on the virtual clock",
    "campaign": "run random scenarios, and check each for safety and availability",
    "probe": "find the board, shunt or modules on a serial port or CAN channel; it only reads",
    "init": "print a commented pack file: a preset, or one for the devices that are plugged in",
    "check": "validate a pack and show its bus load",
    "run": "run a pack's nodes, master and gateway on this computer, and keep them running",
    "dbc": "print one DBC for every frame on a pack's bus",
    "doctor": "check a board and its bus before first power, and say what to fix",
    "shunt": "show an IVT shunt's settings, or give it those that the pack needs",
    "monitor": "show a CAN bus decoded; nothing is sent",
    "master": "run the master",
    "module": "run one module's node",
    "release": "turn off the outputs that a master or node has left on; a bypass switch is not touched",
    "plant": "run the simulated pack until stopped, then print its summary",
    "bus": "serve the virtual CAN bus on 127.0.0.1, in socketcand's raw protocol",
    "gateway": "serve a running master's dashboard, API, history, metrics, MQTT and SunSpec",
    "history": "export the gateway's stored history; no gateway needs to run",
    "status": "show a running master's view of the pack",
    "ctl": "command a running master",
    "events": "list the master's events",
    "replay": "feed a recorded bus to the master's core, and show what it decides",
    "import": "turn a tester's export into time_s,current_a,voltage_v,temperature_c",
    "fit": "fit a cell model to test logs",
    "estimate": "run the master's SOC and SOH estimator over a log",
    "health": "find the failing cell in a pack, from its own logs or history",
    "compare": "run one scenario under several strategies, side by side",
    "match": "screen measured cells and group them into even modules",
    "airflow": "find cell temperatures under forced air, or the air speed that holds a limit",
}
