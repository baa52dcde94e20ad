"""`ltdr diagnose`."""

from argparse import Namespace

import pandas as pd

from ..report.files import picture, picture_format, write_whole
from ..results.internals import write_report
from .common import emit, fit_from


def run(options: Namespace) -> None:
    # The checks use no intervals, so the bootstrap runs only for a report.
    result = fit_from(options, **({} if options.report or "interval" in options else {"bootstrap": 0}))
    checks = result.diagnostics(options.strata)
    if options.plot:
        from matplotlib.figure import Figure

        write_whole(options.plot, picture(checks.plot(Figure()), picture_format(options.plot), 100))
    if options.report:
        write_report(result, options.report, checks, show_subjects=options.show_subjects)
    content = {name: {"reading": c.reading, "flagged": c.flagged, "table": c.table} for name, c in checks.items()}
    readings = pd.DataFrame(
        [(name, c.flagged, c.reading) for name, c in checks.items()], columns=["check", "flagged", "reading"]
    )
    emit(options, checks.summary, readings, {"warnings": result.warnings, "checks": content})
