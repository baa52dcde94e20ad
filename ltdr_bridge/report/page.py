"""The report: one HTML page that loads nothing from elsewhere."""

from __future__ import annotations

import base64
import re
from collections.abc import Callable, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, NamedTuple

from ..errors import coded, split_code
from .checks import Check
from .files import picture
from .plots import offscreen_axes
from .text import Alert, Block, Heading, as_html

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STYLE = """
body{font:16px/1.5 system-ui,sans-serif;color:#1a1a1a;background:#fff;max-width:64rem;margin:auto;padding:1rem}
h1{font-size:1.7rem;line-height:1.2}h2{margin-top:2.5rem;border-bottom:1px solid #ccc}h3{margin:1.6rem 0 .4rem}
p,h3,li,.facts td{overflow-wrap:anywhere}img{max-width:100%;height:auto}li{margin:.3rem 0}
table{border-collapse:collapse;font-size:.88rem;font-variant-numeric:tabular-nums;margin:.5rem 0}
th,td{padding:.2rem .55rem;text-align:right;vertical-align:top;border-bottom:1px solid #e4e4e4}
.facts th{font-weight:600}
.check{display:flex;flex-wrap:wrap;gap:.4rem 1.5rem;align-items:flex-start}.check .table{max-width:100%}
.verdict{padding:.1rem 1rem;margin:.8rem 0;border-left:6px solid #888;background:#f4f4f4}
.verdict h3{margin:.7rem 0 .2rem}.grave{border-color:#d55e00;background:#fdf0e7}
.sound{border-color:#009e73;background:#ebf7f3}.minor{border-left:4px solid #888;padding:.4em .8em;background:#f4f4f4}
@media(max-width:30rem){table{font-size:.7rem}th,td{padding:.2rem .25rem}}
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
# The list of labels in "3 rows (4, 17, 20)". If its brackets cannot be matched, all that may be a label goes.
_ROW_LABELS = re.compile(r"""(\d rows?) \((?:(?:'[^']*'|"[^"]*"|[^()'"]|\([^()]*\))*\)|.*)""")


class Page(NamedTuple):
    warnings: Sequence[str]
    plots: Mapping[str, Callable[[Axes], object]]  # by their description
    estimates: Sequence[Block]
    checks: Sequence[Check]
    recipe: Sequence[Block]


def without_subjects(page: Page) -> Page:
    checks = [Check.of(check.anonymous or check) for check in page.checks]
    warnings = [coded(_ROW_LABELS.sub(r"\1", text), code) for text, code in map(split_code, page.warnings)]
    return page._replace(warnings=warnings, checks=checks)


def _image(draw: Callable[[Axes], object], size: tuple[float, float], description: str) -> str:
    figure, ax = offscreen_axes(size)
    draw(ax)
    data = base64.b64encode(picture(figure, "png", 140)).decode()
    return f'<img alt="{escape(description)}" width="{size[0] * 96:.0f}" src="data:image/png;base64,{data}">'


def _box(kind: str, heading: str, items: Sequence[str]) -> str:
    listed = "".join(f"<li>{escape(item)}</li>" for item in items)
    return f'<div class="verdict {kind}"><h3>{heading}</h3><ul>{listed}</ul></div>' if items else ""


def _once_each(checks: Sequence[Check]) -> list[str]:
    """Two tests of one model say the same thing."""
    return list(
        {
            re.sub(r": (cumulative residuals|Schoenfeld test|coefficients)", "", check.title): check.reading
            for check in reversed(checks)
        }.values()
    )[::-1]


def _verdict(page: Page) -> list[str]:
    """What can make the answer wrong comes first. A warning that repeats a check takes its place."""
    grave, minor = ([c for c in page.checks if c.flagged and c.grave == kind] for kind in (True, False))
    serious = [next((w for w in page.warnings if reading in w), reading) for reading in _once_each(grave)]
    others = [message for message in page.warnings if message not in serious]
    sound = [] if serious else ["No check found a problem that would by itself make the curve or its intervals wrong."]
    return [
        _box("grave", "What matters most, and what to do", serious),
        _box("sound", "Verdict", sound),
        _box("", "Warnings from the fit", others),
        _box("", "Flagged below, but less serious", [check.title for check in minor]),
    ]


def _check(check: Check) -> str:
    reading = as_html(Alert(check.reading) if check.grave else check.reading)
    if check.flagged and not check.grave:
        reading = f'<p class="minor"><strong>Worth a look:</strong> {escape(check.reading)}</p>'
    image = _image(lambda ax: check.plot(ax).set_title("", loc="left"), (4.8, 3.2), check.title)
    return f'{as_html(Heading(check.title))}{reading}<div class="check">{as_html(check.table)}{image}</div>'


def render(page: Page) -> bytes:
    parts = ["<h1>Survival under left truncation</h1>", *_verdict(page), "<h2>Estimates</h2>"]
    parts += [_image(draw, (7, 4.6), description) for description, draw in page.plots.items()]
    parts += [*map(as_html, page.estimates), "<h2>Diagnostics</h2>", *map(_check, page.checks)]
    parts += ["<h2>To repeat this analysis</h2>", *map(as_html, page.recipe)]
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width,initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>Survival under left truncation</title><style>{_STYLE}</style></head><body>\n"
        + "\n".join(parts)
        + "\n</body></html>\n"
    ).encode(errors="replace")
