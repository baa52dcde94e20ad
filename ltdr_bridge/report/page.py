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
from .style import SIZE, offscreen_axes
from .text import Alert, Block, Heading, as_html

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STYLE = """
body{font:16px/1.5 system-ui,sans-serif;color:#1a1a1a;background:#fff;max-width:64rem;margin:auto;padding:1rem}
h1{font-size:1.7rem;line-height:1.2}h2{margin-top:2.2rem;border-bottom:1px solid #ccc}h3{margin:1.6rem 0 .4rem}
p,h3,li,summary,.facts td{overflow-wrap:anywhere}img{max-width:100%;height:auto}li{margin:.3rem 0}
nav ol{display:flex;flex-wrap:wrap;gap:0 1.2rem;list-style:none;padding:0}a{color:#005a8c}
figure{margin:1rem 0}figcaption{font-size:.88rem;color:#555}summary{cursor:pointer;padding:.15rem 0}
details details{margin-left:1rem}
table{border-collapse:collapse;font-size:.88rem;font-variant-numeric:tabular-nums;margin:.5rem 0}
th,td{padding:.2rem .55rem;text-align:right;vertical-align:top;border-bottom:1px solid #e4e4e4}
tr>:first-child{text-align:left}.table td+td{white-space:nowrap}.facts th{font-weight:600}
.check{display:flex;flex-wrap:wrap;gap:.4rem 1.5rem;align-items:flex-start}.check .table{max-width:100%}
.verdict{padding:.1rem 1rem;margin:.8rem 0;border-left:6px solid #888;background:#f4f4f4}
.verdict h3{margin:.7rem 0 .2rem}.grave{border-color:#d55e00;background:#fdf0e7}
.sound{border-color:#009e73;background:#ebf7f3}.minor{border-left:4px solid #888;padding:.4em .8em;background:#f4f4f4}
@media(max-width:30rem){table{font-size:.7rem}th,td{padding:.2rem .25rem}ul{padding-left:1rem}}
@media print{body{font-size:10pt;max-width:none;padding:0}table{font-size:8pt}th,td{padding:.1rem .3rem}
.table{overflow:visible!important}.table td+td{white-space:normal}h2,h3{break-after:avoid}
figure,tr,.check,.verdict{break-inside:avoid}figure img{max-height:11cm;width:auto}.check img{max-width:8.5cm}}
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
# The list of labels in "3 rows (4, 17, 20)". If its brackets cannot be matched, all that may be a label goes.
_ROW_LABELS = re.compile(r"""(\d rows?) \((?:(?:'[^']*'|"[^"]*"|[^()'"]|\([^()]*\))*\)|.*)""")


class Page(NamedTuple):
    warnings: Sequence[str]
    answer: Sequence[Block]
    plots: Mapping[str, Callable[[Axes], object]]  # by their description; the first goes with the answer
    cohort: Sequence[Block]
    estimates: Sequence[Block]
    checks: Sequence[Check]
    methods: Sequence[Block]
    recipe: Sequence[Block]


def without_subjects(page: Page) -> Page:
    checks = [Check.of(check.anonymous or check) for check in page.checks]
    warnings = [coded(_ROW_LABELS.sub(r"\1", text), code) for text, code in map(split_code, page.warnings)]
    return page._replace(warnings=warnings, checks=checks)


def image(draw: Callable[[Axes], object], description: str, size: tuple[float, float] = SIZE) -> str:
    """As an image and not as part of the page, a drawing can run nothing and shares no names with another."""
    figure, ax = offscreen_axes(size)
    draw(ax)
    data, width = base64.b64encode(picture(figure, "svg")).decode(), 96 * figure.get_figwidth()
    return f'<img alt="{escape(description)}" width="{width:.0f}" src="data:image/svg+xml;base64,{data}">'


def folded(title: str, content: str) -> str:
    return f"<details><summary>{escape(title)}</summary>{content}</details>"


def _box(kind: str, heading: str, items: Sequence[str]) -> str:
    listed = "".join(f"<li>{escape(item)}</li>" for item in items)
    return f'<div class="verdict {kind}"><h3>{heading}</h3><ul>{listed}</ul></div>' if items else ""


def _serious(checks: Sequence[Check], warnings: Sequence[str]) -> list[str]:
    """Two tests of one model say the same thing, and so may several groups. A warning takes the place of its check."""
    kinds = r": (cumulative residuals|Schoenfeld test|coefficients)"
    found: dict[str, list[str]] = {}
    for check in reversed({re.sub(kinds, "", check.title): check for check in reversed(checks)}.values()):
        prefix = f"{check.group}: " * bool(check.group)
        said = next((text for text in warnings if check.reading in text and text.startswith(prefix)), None)
        found.setdefault(said or check.reading, []).extend([check.group] * (bool(check.group) and not said))
    return [f"{'; '.join(groups)}: " * bool(groups) + text for text, groups in found.items()]


def _verdict(page: Page) -> list[str]:
    """What can make the answer wrong comes first."""
    grave, minor = ([c for c in page.checks if c.flagged and c.grave == kind] for kind in (True, False))
    serious = _serious(grave, page.warnings)
    others = [message for message in page.warnings if message not in serious]
    sound = [] if serious else ["No check found a problem that would by itself make the curve or its intervals wrong."]
    return [
        _box("grave", "What matters most, and what to do", serious),
        _box("sound", "Verdict", sound),
        _box("", "Warnings", others),
        _box("", "Flagged below, but less serious", [check.title for check in minor]),
        '<p>No check can confirm the assumptions in full. <a href="#methods">Methods</a> lists them.</p>',
    ]


def _check(check: Check) -> str:
    reading = as_html(Alert(check.reading) if check.grave else check.reading)
    if check.flagged and not check.grave:
        reading = f'<p class="minor"><strong>Worth a look:</strong> {escape(check.reading)}</p>'
    drawn = image(lambda ax: check.plot(ax).set_title("", loc="left"), check.title, (4.8, 3.2))
    content = f'{reading}<div class="check">{as_html(check.table)}{drawn}</div>'
    return as_html(Heading(check.title)) + content if check.flagged else folded(check.title, content)


def _checks(checks: Sequence[Check]) -> list[str]:
    passed = [_check(check) for check in checks if not check.flagged]
    title = f"{len(passed)} of {len(checks)} checks raised no concern"
    return [*(_check(check) for check in checks if check.flagged), *[folded(title, "\n".join(passed))] * bool(passed)]


def render(page: Page) -> bytes:
    first, *others = (
        f"<figure>{image(draw, description)}<figcaption>{escape(description)}</figcaption></figure>"
        for description, draw in page.plots.items()
    )
    doubt = [as_html(Alert("A check found a problem that can make this answer wrong. See the next section."))]
    doubt *= any(check.flagged and check.grave for check in page.checks)
    sections = {
        ("answer", "The answer"): [*doubt, *map(as_html, page.answer), first],
        ("limits", "What limits it"): _verdict(page),
        ("cohort", "The cohort"): list(map(as_html, page.cohort)),
        ("estimates", "Estimates"): [*map(as_html, page.estimates), *others],
        ("diagnostics", "Diagnostics"): _checks(page.checks),
        ("methods", "Methods"): list(map(as_html, page.methods)),
        ("repeat", "To repeat this analysis"): list(map(as_html, page.recipe)),
    }
    links = "".join(f'<li><a href="#{key}">{title}</a></li>' for key, title in sections)
    parts = ["<h1>Survival under left truncation</h1>", f'<nav aria-label="Contents"><ol>{links}</ol></nav>']
    for (key, title), content in sections.items():
        parts += [f'<h2 id="{key}">{title}</h2>', *content]
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width,initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>Survival under left truncation</title><style>{_STYLE}</style></head><body>\n"
        + "\n".join(parts)
        + "\n</body></html>\n"
    ).encode(errors="replace")
