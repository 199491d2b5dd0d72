"""A bar chart in SVG: for each kind of work, the broker's rate beside its peers'."""

from html import escape
from itertools import groupby

_WIDTH, _LEFT, _LONGEST = 720, 140, 500
_TITLE, _BAR, _GAP = 26, 22, 12
_PEERS = ("oauth2-proxy", "Go tp", "Go httpbakery", "Portier", "pymacaroons")
_STYLE = """
text { font: 13px system-ui, sans-serif; fill: #1f2328 }
.title { font-weight: 600 } .note { fill: #59636e } .name { text-anchor: end }
.paper { fill: #fff } .ours { fill: #0b62c4 } .peer { fill: #aab2bb }
@media (prefers-color-scheme: dark) {
  text { fill: #e6edf3 } .note { fill: #9ba5b0 }
  .paper { fill: #0d1117 } .ours { fill: #4f9cf5 } .peer { fill: #59636e }
}
"""
_NOTE = "Operations a second on one core. Longer is better; each group has its own scale."


def chart(sides):
    shapes, y = [f'<text class="note" x="16" y="26">{_NOTE}</text>'], 36
    for work, grouped in groupby(sides, key=lambda side: side.work):
        group = [side for side in grouped if side.name == "broker" or side.name in _PEERS]
        if not group:
            continue
        y += _TITLE
        shapes.append(f'<text class="title" x="16" y="{y - 8}">{escape(work)}</text>')
        fastest = max(side.median("rate") for side in group)
        for side in group:
            shapes.append(_bar(side, fastest, y))
            y += _BAR
        y += _GAP
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" role="img" width="{_WIDTH}" '
        f'height="{y + 4}" '
        f'viewBox="0 0 {_WIDTH} {y + 4}">\n<title>{_NOTE}</title>\n<style>{_STYLE}</style>\n'
        '<rect class="paper" width="100%" height="100%" rx="6"/>\n'
        + "\n".join(shapes)
        + "\n</svg>\n"
    )


def _bar(side, fastest, y):
    rate, kind = side.median("rate"), "ours" if side.name == "broker" else "peer"
    length = _LONGEST * rate / fastest
    return (
        f'<text class="name" x="{_LEFT - 10}" y="{y + 14}">{escape(side.name)}</text>'
        f'<rect class="{kind}" x="{_LEFT}" y="{y}" width="{length:.1f}" height="18" rx="2"/>'
        f'<text x="{_LEFT + length + 8:.1f}" y="{y + 14}">{rate:,.0f}</text>'
    )
