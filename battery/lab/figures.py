"""How every chart is drawn: by matplotlib, which is imported only once there is one to draw."""

import io
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from html import escape
from typing import Any

# By the name of the CSS variable through which a page gives each a dark counterpart.
COLOURS = {
    **{"ink": "#1c2128", "faint": "#59636e", "rule": "#e1e5ea", "calm": "#b9d7c3"},
    **{"c0": "#0969da", "c1": "#d1600a", "c2": "#1a8f4a", "c3": "#c4262e"},
    **{"c4": "#8250df", "c5": "#0a8f9c", "c6": "#bf3989", "c7": "#7d6b1f"},
}
LINE_COLOURS = [COLOURS[f"c{number}"] for number in range(8)]

_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a user's name for a log or a strategy stays text
    "svg.fonttype": "none",
    "svg.hashsalt": "modular-bms",  # so that the same run gives the same file
    "font.size": 9,
    "text.color": COLOURS["ink"],
    **dict.fromkeys(("axes.labelcolor", "xtick.color", "ytick.color"), COLOURS["faint"]),
    **dict.fromkeys(("axes.edgecolor", "grid.color"), COLOURS["rule"]),
    "axes.grid": True,
    "xtick.bottom": False,
    "ytick.left": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
}


@contextmanager
def drawing(width_in: float, height_in: float) -> Iterator[Any]:
    """A figure in the project's style, to be drawn and saved within this block."""
    from matplotlib import rc_context, rcsetup
    from matplotlib.figure import Figure

    with rc_context(_STYLE | {"axes.prop_cycle": rcsetup.cycler(color=LINE_COLOURS)}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield Figure(figsize=(width_in, height_in), layout="constrained")


def inline_svg(figure: Any, label: str, tips: Mapping[Any, str]) -> str:
    """For an HTML page, whose style sheet then sets the colours. `tips` show while the pointer is on those artists."""
    for number, artist in enumerate(tips):
        artist.set_gid(f"tip{number}")
    for artist in figure.findobj():
        artist.set_clip_on(False)  # the ids of clipping paths would clash among a page's charts
    file = io.StringIO()
    figure.savefig(file, format="svg", transparent=True, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    svg = file.getvalue()
    body = svg[svg.index(">", svg.index("<svg")) + 1 :]
    titles = [f"<g><title>{escape(text)}</title>" for text in tips.values()]
    body = re.sub(
        r'<g id="(?:tip(\d+)|\w+)"(/?)>', lambda g: "" if g[2] else titles[int(g[1])] if g[1] else "<g>", body
    )
    body = re.sub(r"<[^<>]+>", _with_variables, body)
    width, height = 72 * figure.get_size_inches()
    return f'<svg class="chart" viewBox="0 0 {width:g} {height:g}" role="img" aria-label="{escape(label)}">{body}'


def _with_variables(tag: re.Match[str]) -> str:
    text = tag[0]
    for name, colour in COLOURS.items():
        text = text.replace(colour, f"var(--{name})")
    return text
