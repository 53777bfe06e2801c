"""The charts of a run over time, for an HTML page."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

from battery.lab.figures import COLOURS, LINE_COLOURS, drawing, inline_svg
from sim.studies.trace import STATES, Point, Trace

_WIDTH_IN = 9.5
_DASHES = ("solid", "dashed", "dotted", "dashdot")
_STATE_COLOURS = {"inserted": "calm", "bypassed": "c1", "open": "c4", "unknown": "faint"}
_TIME_UNITS = ((4 * 86_400, 86_400, "d"), (4 * 3600, 3600, "h"), (900, 60, "min"), (0, 1, "s"))


@dataclass(frozen=True)
class Line:
    """Styles differ in colour and, once the colours are used up, in their dashes."""

    label: str
    points: Sequence[Point]
    style: int
    dashed: bool = False

    @property
    def look(self) -> dict[str, str]:
        round_of_colours, colour = divmod(self.style, len(LINE_COLOURS))
        return {"color": LINE_COLOURS[colour], "linestyle": _DASHES[(round_of_colours + self.dashed) % len(_DASHES)]}


def time_unit(span_s: float) -> tuple[int, str]:
    return next((unit_s, name) for least_s, unit_s, name in _TIME_UNITS if span_s >= least_s)


def line_chart(title: str, lines: Sequence[Line], duration_s: float) -> str:
    with drawing(_WIDTH_IN, 2.3 + 0.18 * (len(lines) // 6)) as figure:
        axis, unit_s = figure.subplots(), time_unit(duration_s)[0]
        keys = []
        for order, line in enumerate(lines):
            times, values = [time_s / unit_s for time_s, _ in line.points], [value for _, value in line.points]
            (drawn,) = axis.plot(times, values, linewidth=1.2, zorder=3 - order / len(lines), **line.look)
            keys.append((drawn, line.label))
        return _finished(figure, title, duration_s, keys if len(lines) > 1 else [], dict(keys))


def switch_chart(title: str, trace: Trace) -> str:
    with drawing(_WIDTH_IN, 0.8 + 0.17 * trace.modules) as figure:
        axis, unit_s, modules = figure.subplots(), time_unit(trace.duration_s)[0], range(1, trace.modules + 1)
        bars, tips = {}, {}
        for module in modules:
            for start_s, end_s, state in trace.spans(module):
                colour = COLOURS[_STATE_COLOURS[state]]
                (bars[state],) = axis.barh(module, (end_s - start_s) / unit_s, left=start_s / unit_s, color=colour)
                tips[bars[state]] = f"module {module} {state}, about {start_s:.7g} to {end_s:.7g} s"
        axis.set(yticks=modules, ylim=(trace.modules + 0.5, 0.5))
        keys = [(bars[state], state) for state in STATES if state in bars]
        return _finished(figure, title, trace.duration_s, keys, tips)


def _finished(figure: Any, title: str, duration_s: float, keys: list[tuple[Any, str]], tips: dict[Any, str]) -> str:
    axis, (unit_s, unit) = figure.axes[0], time_unit(duration_s)
    axis.set_xlim(0, duration_s / unit_s)
    axis.xaxis.set_major_formatter(f"{{x:g}} {unit}")
    if keys:
        figure.legend(*zip(*keys, strict=True), loc="outside lower center", ncols=6)
    # The same margins for every chart, so that their times line up.
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    box = axis.get_position()
    axis.set_position((0.07, box.y0, 0.9, box.height))
    svg = inline_svg(figure, title, tips)
    return f'<figure><figcaption>{escape(title)}</figcaption><div class="wide">{svg}</div></figure>'
