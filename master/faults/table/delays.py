"""The debounces that the pack file does not set, in nominal seconds."""

# Nodes and shunts may start this much later than the master.
DISCOVERY_S = 10.0
# An alert has time to see a reading twice, even a temperature.
ALERT_S = 1.0
# For what changes over days, such as a cell's health.
LONG_TERM_S = 60.0
# A contact on one of the board's inputs.
BOUNCE_S = 0.04

# Once a charger has been seen to ignore the temperature, a new try need not be watched for long.
REPEATED_TRY_S = 0.06
# Added to `inverter.lag_s`, before a load that has been told to stop is blamed for going on.
LOAD_GRACE_S = 5.0
# Added to the voltage debounce, so that a steady current raises the plain voltage error first.
AFTER_VOLTAGE_ERROR_S = 0.1
INTERNAL_SHORT_S = 2.0
# Longer than a sound cell goes on warming after it has been switched out.
STEADY_RISE_S = 8.0

CURRENT_ALERT_S = 0.5
SENSOR_OFFSET_S = 0.1
# Each outlasts so many of the plausibility checks, which run every 0.5 s.
THREE_CHECKS_S, FOUR_CHECKS_S = 1.1, 1.6
# Two frames of cell voltages must agree.
SENSE_WIRE_S = 0.15

NODE_DEAF_S = 2.0
NODE_BABBLING_S = 1.0
# A command and its status each take up to a cycle, and the node gives its switch time to move.
SWITCH_FOLLOWS_S = 0.7
# Of a board's own period: to pass an order on, to send it again if it is lost, and to read the outcome.
MOSFET_FOLLOWS_PERIODS = 8

# A resting section may take the place of a failed one. If it has not by then, the contactors must still open within
# the default reaction time to a silent node, 0.6 s.
SHORT_STRING_S = 0.44
JOINING_S = 10.0

INSULATION_S = 2.0
# A supply may dip for a moment when a coil pulls in.
SUPPLY_ERROR_S = 0.2

# A load that ignores its limit is warned of, then derated, then cut off. So is one that has fallen silent.
IGNORED_WARN_S, IGNORED_DERATE_S, IGNORED_OPEN_S = 3.0, 10.0, 30.0
# A silent one is derated no earlier, or it would be cut off for ignoring a limit that it cannot hear.
DERATED_BEFORE_OPEN_S = 20.0
