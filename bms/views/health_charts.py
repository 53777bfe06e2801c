"""The evidence for a pack's health, drawn. Each chart is a piece of HTML."""

from html import escape
from typing import Any

import numpy as np

from battery.arrays import Floats
from battery.lab.figures import COLOURS, drawing, inline_svg
from master.health.bounds import lately
from master.health.comparison import BIAS, DRIFT, EXTRA, OFFSET, STRETCH
from master.health.evidence import DAY_S
from master.health.findings import AT_LEAST, SUDDEN, Finding
from master.health.monitor import Monitor
from master.health.shapes import SOCS

Json = dict[str, Any]

_WIDTH_IN = 8.6
_OWN, _OTHERS, _PLAIN = COLOURS["c3"], COLOURS["faint"], COLOURS["c0"]
_OVERVIEWS = (
    ("leak_per_day", "charge lost,\n% a day", ("self_discharge",)),
    ("capacity_lost", "capacity\nlost, %", ("low_capacity",)),
    ("resistance_added", "resistance\nadded, %", ("high_resistance",)),
    ("soc_offset", "SOC,\npoints", ("low_soc", "high_soc", "self_discharge")),
)
_LEAST_SLOPE_V = 0.3


def of_a_finding(finding: Finding, monitor: Monitor) -> str:
    draw = {"self_discharge": _over_time, "high_resistance": _over_current, "sensor": _of_a_sensor}
    with drawing(_WIDTH_IN, 2.7) as figure:
        axis = figure.subplots()
        by_detail = _BY_DETAIL.get(finding.detail)
        caption = (by_detail or draw.get(finding.kind, _over_soc))(axis, finding, monitor)
        if axis.get_legend_handles_labels()[0]:
            figure.legend(loc="outside lower center", ncols=4)
        return _figure(figure, caption)


def overview(assessed: Json) -> str:
    """Nothing where no cell could be compared."""
    shown = [row for row in _OVERVIEWS if any(v is not None for v in assessed["per_cell"][row[0]]["values"])]
    if not shown:
        return ""
    cells = np.arange(1, assessed["cells"] + 1)
    with drawing(_WIDTH_IN, 0.5 + 1.05 * len(shown)) as figure:
        for axis, (key, label, kinds) in zip(
            figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0], shown, strict=True
        ):
            values, threshold = (
                np.array(assessed["per_cell"][key]["values"], dtype=float),
                assessed["per_cell"][key]["threshold"],
            )
            is_found = np.isin(cells, [found["cell"] for found in assessed["findings"] if found["kind"] in kinds])
            for which, colour in ((~is_found, _PLAIN), (is_found, _OWN)):
                axis.vlines(cells[which], 0, 100 * values[which], color=colour, linewidth=min(380 / len(cells), 14))
            for way in (1, -1)[: len(kinds)] if threshold else ():
                axis.axhline(100 * way * threshold, color=_OTHERS, linewidth=0.8, linestyle="--")
            axis.set(ylabel=label, xlim=(0.3, len(cells) + 0.7))
        axis.set_xlabel("cell")
        axis.xaxis.get_major_locator().set_params(integer=True)
        figure.align_ylabels()
        return _figure(figure, "Every cell against the median. A finding begins at about the dashed line.")


def curve(monitor: Monitor) -> str:
    if not (monitor.model and monitor.knows_capacity):
        return ""
    model = monitor.model
    with drawing(_WIDTH_IN, 2.7) as figure:
        axis = figure.subplots()
        seen = np.linspace(model.lowest_soc, model.highest_soc, 200)
        axis.plot(
            100 * SOCS, model.ocv_v, color=_OTHERS, linewidth=1, linestyle=":", label=f"assumed, after {model.shape}"
        )
        axis.plot(100 * seen, model.curve.volts(seen), color=_PLAIN, linewidth=2, label="learned from this pack")
        axis.set(xlabel="SOC, %", ylabel="rest voltage, V", xlim=(0, 100))
        figure.legend(loc="outside lower center", ncols=2)
        caption = f"The median cell's voltage curve. The data lie {model.error_v * 1000:.1f} mV from the model."
        return _figure(figure, caption)


def _over_time(axis: Any, finding: Finding, monitor: Monitor) -> str:
    assert monitor.comparison
    days, points = monitor.comparison.time_s / DAY_S, 100 * monitor.groups.centred(monitor.comparison.soc)
    unshown = [finding.cell, *(other.cell for other in monitor.findings if other.kind == "sensor")]
    others = np.delete(np.arange(monitor.groups.cells), unshown)
    # One path for all the others, broken between them, keeps the page small.
    x, y = (np.vstack((values[:, others], np.full(len(others), np.nan))).T.ravel() for values in (days, points))
    axis.plot(x, y, color=_OTHERS, linewidth=0.5, alpha=0.5, label="the other cells")
    is_known = np.isfinite(points[:, finding.cell])
    x, y, std = (values[is_known, finding.cell] for values in (days, points, 100 * monitor.comparison.soc_std))
    axis.errorbar(
        x,
        y,
        np.minimum(2 * std, np.ptp(y)),
        color=_OWN,
        marker="o",
        markersize=4,
        elinewidth=0.6,
        label=f"cell {finding.cell + 1}",
    )
    axis.axvline(finding.since_s / DAY_S, color=_OWN, linewidth=0.8, linestyle="--", label="first found")
    axis.set(xlabel="days since the log began", ylabel="SOC against the median, points")
    return "A sound cell keeps its place among the others. This one falls away."


def _over_soc(axis: Any, finding: Finding, monitor: Monitor) -> str:
    recent = _Recent(monitor, finding)
    curve, likeliest = recent.curve, recent.comparison.likeliest
    resting_v = recent.deviation_v - likeliest[EXTRA, recent.cells] * recent.fast_v[:, None]
    points = 100 * (curve.soc(recent.rest_v[:, None] + resting_v) - recent.soc[:, None])
    points -= 100 * likeliest[DRIFT, recent.cells] * recent.days[:, None]  # so that all rows show how it stands now
    points[curve.slope(recent.soc, 0.03) < _LEAST_SLOPE_V] = np.nan
    recent.draw(axis, 100 * recent.soc, points)
    socs = np.array([recent.soc.min(), recent.soc.max()])
    offset, stretch = likeliest[[OFFSET, STRETCH], finding.cell]
    fitted = offset + stretch * (socs - recent.comparison.middle_soc[finding.cell])
    axis.plot(100 * socs, 100 * fitted, color=_OWN, linewidth=1, label="fitted")
    axis.set(xlabel="the pack's SOC, %", ylabel="SOC against the median, points")
    if finding.kind == "low_capacity":
        return "A smaller cell empties and fills faster than the others, so its line slopes."
    return "The distance is much the same from empty to full, so balancing will close it."


def _over_current(axis: Any, finding: Finding, monitor: Monitor) -> str:
    recent = _Recent(monitor, finding)
    likeliest = recent.comparison.likeliest[:, recent.cells]
    soc = recent.soc[:, None]
    apart = likeliest[OFFSET] + likeliest[STRETCH] * (soc - recent.comparison.middle_soc[recent.cells])
    of_soc_v = recent.curve.volts(soc + apart) - recent.rest_v[:, None] + likeliest[BIAS]
    recent.draw(axis, recent.current_a, 1000 * (recent.deviation_v - of_soc_v))
    axis.set(xlabel="current, A (charge is positive)", ylabel="voltage against the median, mV")
    return "With its SOC allowed for, this cell lies below the others in discharge and above them in charge."


def _of_a_sensor(axis: Any, finding: Finding, monitor: Monitor) -> str:
    if finding.detail == "offset":
        recent = _Recent(monitor, finding)
        recent.draw(axis, 100 * recent.soc, 1000 * recent.deviation_v)
        axis.set(xlabel="the pack's SOC, %", ylabel="voltage against the median, mV")
        return "A true difference in charge would grow and shrink with the slope of the voltage curve. This does not."
    sensors = monitor.sensors
    values, label, caption = {
        "noisy": (1000 * sensors.jitter_v, "mV", "How far each reading jumps while the pack is steady."),
        "missing": (100 * sensors.missing_share, "% of the time", "How often each cell has no reading."),
        "lost": (sensors.lost_minutes, "minutes", "How long each cell has been without a reading."),
        "stuck": (sensors.held_minutes, "minutes", "How long each reading has stayed exactly the same."),
    }[finding.detail]
    _bars(axis, finding, values, label)
    return caption


def _at_the_end(axis: Any, finding: Finding, monitor: Monitor) -> str:
    _bars(axis, finding, 1000 * monitor.groups.centred(monitor.sensors.held_v), "voltage against the median, mV")
    return "Every cell's last reading."


def _as_measured(axis: Any, finding: Finding, monitor: Monitor) -> str:
    recent = _Recent(monitor, finding, lately(monitor.table).period_s[0])
    if finding.kind == "high_resistance":
        values, label = recent.current_a, "current, A (charge is positive)"
    else:
        values, label = recent.rest_v, "the median cell's rest voltage, V"
    recent.draw(axis, values, 1000 * recent.deviation_v)
    axis.set(xlabel=label, ylabel="voltage against the median, mV")
    return "The last days, as they were measured."


_BY_DETAIL = {AT_LEAST: _as_measured} | dict.fromkeys(SUDDEN, _at_the_end)


def _bars(axis: Any, finding: Finding, values: Floats, label: str) -> None:
    cells = np.arange(1, len(values) + 1)
    colours = np.where(cells == finding.cell + 1, _OWN, _PLAIN)
    axis.vlines(cells, 0, values, color=colours, linewidth=min(380 / len(cells), 14))
    axis.set(xlabel="cell", ylabel=label)
    axis.xaxis.get_major_locator().set_params(integer=True)


class _Recent:
    """The rows of the evidence that a cell was judged by, for the cells of its group."""

    def __init__(self, monitor: Monitor, finding: Finding, from_s: float | None = None) -> None:
        assert monitor.model
        assert monitor.comparison
        self.curve, self.comparison = monitor.model.curve, monitor.comparison
        group = monitor.groups.of_cell[finding.cell]
        self.cells, self._cell = monitor.groups.slices[group], finding.cell
        table, from_s = monitor.table, monitor.comparison.from_s[finding.cell] if from_s is None else from_s
        table = table.part((table.period_s >= from_s) & (table.cell_weight[:, finding.cell] > 0))
        # The noisiest rows hardly count in the fit, and would only blur the picture.
        table = table.part(table.weight[:, group] >= np.quantile(np.r_[table.weight[:, group], 0], 0.3))
        self.deviation_v = table.deviation_v[:, self.cells]
        self.rest_v, self.fast_v, self.current_a = (
            values[:, group] for values in (table.rest_v, table.fast_v, table.current_a)
        )
        self.days = (table.time_s[:, group] - table.time_s[:, group].max(initial=0)) / DAY_S
        self.soc = self.curve.soc(self.rest_v)

    def draw(self, axis: Any, x: Floats, values: Floats) -> None:
        own = self._cell - self.cells.start
        ordered = np.sort(np.delete(values, own, axis=1), axis=1)
        known = np.isfinite(ordered).sum(axis=1)
        low, high = (
            ordered[np.arange(len(x)), np.rint(share * np.maximum(known - 1, 0)).astype(int)] for share in (0.05, 0.95)
        )
        axis.vlines(x, low, high, color=_OTHERS, alpha=0.35, linewidth=2, label="nine in ten of the other cells")
        axis.plot(x, values[:, own], "o", color=_OWN, markersize=3, label=f"cell {self._cell + 1}")


def _figure(figure: Any, caption: str) -> str:
    svg = inline_svg(figure, caption, {})
    return f'<figure><div class="wide">{svg}</div><figcaption class="note">{escape(caption)}</figcaption></figure>'
