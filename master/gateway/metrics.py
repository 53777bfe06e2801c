"""The status in Prometheus's text format, in base units. What is unknown or stale is left out."""

from collections import Counter
from collections.abc import Iterable

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from master.gateway.source import Json, Source
from master.gateway.status import fitted_contactors, has_a_probe_per_cell, is_connected

# The library's own constant names a later format in newer releases, which older servers refuse.
CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_HOUR_S = 3600
_SWITCH_STATES = ("inserted", "bypassed", "open")
# The key in a module's status, the metric, its help, and the factor to base units.
_CELLS = (
    ("cells_v", "cell_voltage_volts", "Cell voltage", 1),
    ("cells_soc", "cell_soc_ratio", "Cell state of charge", 1),
    ("cells_soh", "cell_soh_ratio", "Cell state of health", 1),
    ("cells_capacity_ah", "cell_capacity_coulombs", "Estimated cell capacity", _HOUR_S),
    ("cells_resistance_ohm", "cell_resistance_ohms", "Estimated cell resistance", 1),
)


class _Metrics(Collector):
    def __init__(self) -> None:
        self._families: dict[str, Metric] = {}

    def add(self, name: str, summary: str, value: float | None, factor: float = 1, /, **labels: object) -> None:
        if value is None:
            return
        if name not in self._families:
            self._families[name] = GaugeMetricFamily(f"bms_{name}", summary)
        texts = {key: "" if label is None else str(label) for key, label in labels.items()}
        self._families[name].add_sample(f"bms_{name}", texts, value * factor)

    def add_counter(self, name: str, summary: str, value: float | None, factor: float) -> None:
        """The library appends `_total` to the name."""
        if value is not None:
            self._families[name] = CounterMetricFamily(f"bms_{name}", summary, value * factor)

    def collect(self) -> Iterable[Metric]:
        return self._families.values()


def render(source: Source) -> tuple[bytes, str]:
    """The body and its content type."""
    metrics, status = _Metrics(), source.status
    metrics.add("up", "Whether the master answers", status is not None)
    if status is not None:
        _pack(metrics, status)
        _faults(metrics, status["faults"])
        for string in status["strings"]:
            _string(metrics, string)
            _contactors(metrics, status, string)
            if string["smart_bms"]:
                _smart_bms(metrics, string)
        for module in status["modules"]:
            _module(metrics, module)
            _probes(metrics, module)
    registry = CollectorRegistry()
    registry.register(metrics)
    return generate_latest(registry), CONTENT_TYPE


def _pack(metrics: _Metrics, status: Json) -> None:
    limits = status["limits"]
    metrics.add("pack_info", "The pack's name", 1, pack=status["pack"])
    metrics.add("pack_connected", "Whether the pack is connected", is_connected(status))
    metrics.add("pack_current_amperes", "Pack current, positive when charging", status["current_a"])
    metrics.add("pack_soc_ratio", "Pack state of charge", status["soc"])
    metrics.add("pack_soh_ratio", "State of health of the weakest cell", status["health"]["soh"])
    for finding in status["health"]["findings"] or ():
        metrics.add("health_finding", "A finding of the health monitor", 1, **finding)
    metrics.add("pack_available_energy_joules", "Energy left to deliver", status["available_wh"], _HOUR_S)
    metrics.add_counter("pack_charged_energy_joules", "Energy that has gone in", status["charged_wh"], _HOUR_S)
    metrics.add_counter("pack_discharged_energy_joules", "Energy that has come out", status["discharged_wh"], _HOUR_S)
    metrics.add("charge_limit_amperes", "Allowed charge current", limits["charge_a"])
    metrics.add("discharge_limit_amperes", "Allowed discharge current", limits["discharge_a"])
    metrics.add("charge_limit_volts", "Allowed charge voltage", limits["charge_v"])


def _faults(metrics: _Metrics, faults: list[Json]) -> None:
    for severity in ("alert", "error"):
        count = sum(fault["severity"] == severity for fault in faults)
        metrics.add("faults_active", "Number of active faults", count, severity=severity)
    labels = ("name", "severity", "string", "module", "cell", "probe")
    places = Counter(tuple((label, fault[label]) for label in labels if label in fault) for fault in faults)
    for place, count in places.items():
        metrics.add("fault_active", "An active fault", count, **dict(place))


def _string(metrics: _Metrics, string: Json) -> None:
    place = {"string": string["string"]}
    metrics.add("string_state", "The contactor sequence's present state", 1, **place, state=string["state"])
    metrics.add("string_voltage_volts", "String voltage", string["voltage_v"], **place)
    metrics.add("string_link_voltage_volts", "Voltage beyond the contactors", string["link_v"], **place)
    metrics.add("string_current_amperes", "String current, positive when charging", string["current_a"], **place)
    metrics.add("string_capacity_coulombs", "Rated string capacity", string["capacity_ah"], _HOUR_S, **place)
    metrics.add("string_current_age_seconds", "Age of the current", string["current_age_s"], **place)
    metrics.add("string_link_voltage_age_seconds", "Age of the link voltage", string["link_age_s"], **place)


def _contactors(metrics: _Metrics, status: Json, string: Json) -> None:
    name, summary = "string_contactor_closed", "Whether a contactor is closed"
    if status["contactors_are_assumed"]:
        name, summary = "string_contactor_assumed_closed", "Whether a contactor with no feedback should be closed"
    for contactor, closed in fitted_contactors(status, string).items():
        metrics.add(name, summary, closed, string=string["string"], contactor=contactor)


def _smart_bms(metrics: _Metrics, string: Json) -> None:
    place, board = {"string": string["string"]}, string["smart_bms"]
    metrics.add("string_board_up", "Whether the string's smart BMS is heard", board["alarms"] is not None, **place)
    for mosfet in ("charge", "discharge"):
        metrics.add("string_mosfet_on", "Whether a MOSFET is on", board[f"{mosfet}_on"], **place, mosfet=mosfet)
    for alarm in board["alarms"] or ():
        metrics.add("string_board_alarm", "An alarm of the string's smart BMS", 1, **place, alarm=alarm)


def _module(metrics: _Metrics, module: Json) -> None:
    place = {"string": module["string"], "module": module["module"]}
    metrics.add("module_up", "Whether the module's node is heard", module["heard"], **place)
    if module["switch"] in _SWITCH_STATES:
        for state in _SWITCH_STATES:
            metrics.add(
                "module_switch_state", "1 for the present state", module["switch"] == state, **place, state=state
            )
    if None not in module["cells_v"]:
        metrics.add("module_voltage_volts", "Sum of the module's cells", round(sum(module["cells_v"]), 4), **place)
    for sensor in ("board", "heat_sink", "coolant_in", "coolant_out"):
        metrics.add("module_temperature_celsius", "Module temperature", module[f"{sensor}_c"], **place, sensor=sensor)
    metrics.add("module_cells_age_seconds", "Age of the oldest cell voltage", module["cells_age_s"], **place)
    for key, name, summary, factor in _CELLS:
        for cell, value in enumerate(module[key], 1):
            metrics.add(name, summary, value, factor, **place, cell=cell)
    if module["balancing"] is not None:
        for cell in range(1, len(module["cells_v"]) + 1):
            metrics.add(
                "cell_balancing", "Whether it is being balanced", cell in module["balancing"], **place, cell=cell
            )


def _probes(metrics: _Metrics, module: Json) -> None:
    place = {"string": module["string"], "module": module["module"]}
    metrics.add("module_probes_age_seconds", "Age of the oldest probe reading", module["probes_age_s"], **place)
    for probe, value in enumerate(module["probes_c"], 1):
        metrics.add("probe_temperature_celsius", "Probe temperature", value, **place, probe=probe)
        if has_a_probe_per_cell(module):
            metrics.add("cell_temperature_celsius", "Cell temperature", value, **place, cell=probe)
    if module["probe_aside"]:
        metrics.add(
            "probe_set_aside", "A probe that an operator has set aside", 1, **place, probe=module["probe_aside"]
        )
