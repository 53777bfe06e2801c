"""An HTML page that needs no script and no other file. Every text given here is escaped."""

from collections.abc import Iterable, Sequence
from html import escape

from battery.lab.figures import COLOURS

_LIGHT = "; ".join(f"--{name}: {colour}" for name, colour in COLOURS.items())
_STYLE = (
    f":root {{ color-scheme: light dark; --paper: #fff; --bad: #c4262e; --good: #1a7f37; {_LIGHT} }}"
    + """
@media (prefers-color-scheme: dark) {
  :root { --paper: #12161c; --ink: #e6edf3; --faint: #9aa5b1; --rule: #2b323b; --calm: #2c513b; --bad: #ff7b72;
    --good: #56d364; --c0: #58a6ff; --c1: #ffa657; --c2: #56d364; --c3: #ff7b72; --c4: #bc8cff; --c5: #39c5cf;
    --c6: #f778ba; --c7: #d8c76a }
}
body { max-width: 920px; margin: 2rem auto; padding: 0 1rem; background: var(--paper); color: var(--ink);
  font: 15px/1.45 system-ui, sans-serif }
h1 { font-size: 1.6rem; margin: 0; overflow-wrap: anywhere }
h2 { font-size: 1.2rem; margin: 2rem 0 .5rem }
p, dt, th { color: var(--faint) }
.plain { color: var(--ink); font-weight: 400 }
figcaption.note { color: var(--faint); font-weight: 400; font-size: .9rem }
.verdict { margin: 1rem 0; padding: .8rem 1rem; border: 1px solid; border-left-width: 6px; border-radius: 6px }
.verdict strong { font-size: 1.25rem } .verdict p { margin: .3rem 0 0 } .warn { color: var(--c1) }
summary { cursor: pointer; margin: .6rem 0 }
.good { color: var(--good); font-weight: 600 } .bad { color: var(--bad); font-weight: 600 }
dl { display: grid; grid-template-columns: repeat(auto-fill, minmax(170px, 1fr)); gap: .8rem }
dt { font-size: .85rem } dd { margin: 0; font-size: 1.1rem }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .6rem; border-bottom: 1px solid var(--rule); text-align: left }
figure { margin: 1.5rem 0; break-inside: avoid } figcaption { font-weight: 600 }
.wide { overflow-x: auto } .chart { display: block; min-width: 640px }
"""
)


def page(title: str, parts: Iterable[str]) -> str:
    """`parts` are HTML, from this module or from the charts."""
    body = "\n".join(parts).encode(errors="replace").decode()
    # A file's name may hold bytes that are no text.
    title = escape(title.encode(errors="replace").decode())
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        "<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\n"
        f"<title>{title}</title><style>{_STYLE}</style></head>\n<body><h1>{title}</h1>\n{body}\n</body></html>\n"
    )


def heading(text: str) -> str:
    return f"<h2>{escape(text)}</h2>"


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def verdict(violations: int) -> str:
    if violations:
        return f'<p class="bad">{violations} violation(s) of the safety invariants.</p>'
    return '<p class="good">No safety invariant was broken.</p>'


def facts(pairs: Iterable[tuple[str, str]]) -> str:
    items = "".join(f"<div><dt>{escape(name)}</dt><dd>{escape(value)}</dd></div>" for name, value in pairs)
    return f"<dl>{items}</dl>"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(tag: str, texts: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts) + "</tr>\n"

    return f'<div class="wide"><table>{line("th", header)}{"".join(line("td", row) for row in rows)}</table></div>'
