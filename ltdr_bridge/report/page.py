"""The report: one HTML page that loads nothing from elsewhere."""

from __future__ import annotations

import base64
import hashlib
import importlib.metadata
import os
import platform
import sys
from collections.abc import Callable, Hashable, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .._version import __version__
from ..diagnostics.check import Diagnostics
from ..learners.inputs import read_times
from .files import picture, write_whole
from .plots import offscreen_axes
from .text import Alert, Block, Facts, Heading, as_html

if TYPE_CHECKING:
    from .result import Fit

_STYLE = """
body{font:16px/1.5 system-ui,sans-serif;color:#1a1a1a;background:#fff;max-width:64rem;margin:auto;padding:1rem}
h1{font-size:1.7rem;line-height:1.2}h2{margin-top:2.5rem;border-bottom:1px solid #ccc}h3{margin:1.6rem 0 .4rem}
p,h3,li,.facts td{overflow-wrap:anywhere}img{max-width:100%;height:auto}
table{border-collapse:collapse;font-size:.88rem;font-variant-numeric:tabular-nums;margin:.5rem 0}
th,td{padding:.2rem .55rem;text-align:right;vertical-align:top;border-bottom:1px solid #e4e4e4}
.dataframe td,.dataframe th{white-space:nowrap}.facts th{font-weight:600}
.check{display:grid;grid-template-columns:minmax(0,3fr) minmax(0,2fr);gap:1.2rem;align-items:center}
@media(max-width:52rem){.check{grid-template-columns:minmax(0,1fr)}}
@media(max-width:30rem){table{font-size:.7rem}th,td{padding:.2rem .25rem}}
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def _image(draw: Callable[[Axes], object], size: tuple[float, float], description: str) -> str:
    figure, ax = offscreen_axes(size)
    draw(ax)
    data = base64.b64encode(picture(figure, "png", 140)).decode()
    return f'<img alt="{escape(description)}" width="{size[0] * 96:.0f}" src="data:image/png;base64,{data}">'


def _option(value: Any) -> str:
    if isinstance(value, pd.Series | np.ndarray) or (isinstance(value, list) and len(value) > 200):
        return f"{len(value):,} values given by the caller"
    return repr(value)


def _recipe(fit: Fit) -> list[str]:
    digest = hashlib.sha256()
    for part in fit._named().values():
        outcome, _, designs = part._cohort.sample
        for array in (outcome.entry, outcome.exit, outcome.event, *(design.values for design in designs.values())):
            digest.update(array.tobytes())
    options = [
        (name, _option(value))
        for name, value in fit._options.items()
        if value is not None or name in ("event", "folds")
    ]
    versions = [("ltdr_bridge", __version__), ("Python", platform.python_version())]
    for name in ("numpy", "pandas", "scipy", "numba", "formulaic", "lifelines", "rpy2"):
        if name in sys.modules:
            versions.append((name, importlib.metadata.version(name)))
    learners = [learner for part in fit._named().values() for learner in part._analysis.plan.learners.values()]
    if packages := sorted({learner._package for learner in learners if hasattr(learner, "_package")}):
        from ..r.session import call, require

        versions += [("R", call("r_version")[0]), *((name, require(name)) for name in packages)]
    versions.append(("SHA-256 of the values used", digest.hexdigest()))
    return [as_html(block) for block in (Heading("Options"), Facts(options), Heading("Versions"), Facts(versions))]


def _page(fit: Fit, summary: Sequence[Block], band: bool, diagnostics: Diagnostics) -> str:
    alerts = [block for block in summary if isinstance(block, Alert)]
    flagged = "".join(f"<li>{escape(check.title)}</li>" for check in diagnostics.values() if check.flagged)
    parts = ["<h1>Survival under left truncation</h1>", *map(as_html, alerts)]
    parts.append(
        f"<p>Checks below that need attention:</p><ul>{flagged}</ul>"
        if flagged
        else "<p>No check below is flagged.</p>"
    )
    curves = _image(lambda ax: fit.plot(ax, band=band), (7, 4.6), "Survival curves with their intervals")
    parts += ["<h2>Estimates</h2>", curves]
    title = Heading("Survival under left truncation")
    parts += [as_html(b) for b in summary if not isinstance(b, Alert) and not (isinstance(b, Heading) and b == title)]
    parts.append("<h2>Diagnostics</h2>")
    for check in diagnostics.values():
        heading, *text = map(as_html, check._blocks())
        image = _image(lambda ax, check=check: check.plot(ax).set_title("", loc="left"), (4.8, 3.2), check.title)  # type: ignore[misc]
        parts.append(f'{heading}<div class="check"><div>{"".join(text)}</div>{image}</div>')
    parts += ["<h2>To repeat this analysis</h2>", *_recipe(fit)]
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width,initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>Survival under left truncation</title><style>{_STYLE}</style></head><body>\n"
        + "\n".join(parts)
        + "\n</body></html>\n"
    )


def write_page(
    path: str | os.PathLike[str],
    fit: Fit,
    diagnostics: Diagnostics,
    times: Any = None,
    *,
    rmst: Any = None,
    quantiles: Any = None,
    band: bool = False,
    reference: Hashable | None = None,
) -> None:
    times = fit._default_times() if times is None else read_times(times)
    rmst = np.max(times) if rmst is None else rmst
    quantiles = 0.5 if quantiles is None else quantiles
    summary = fit.summary(times, rmst=rmst, quantiles=quantiles, band=band, reference=reference)
    write_whole(path, _page(fit, summary._blocks, band, diagnostics).encode(errors="replace"))
