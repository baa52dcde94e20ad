"""`ltdr crosscheck`."""

from argparse import Namespace

from ..cross_check import crosscheck
from .common import emit, keywords_of, load


def run(options: Namespace) -> int:
    data, keywords = load(options)
    result = crosscheck(data, **keywords, **keywords_of(crosscheck, options))
    emit(options, result.summary, result.table, {"passed": result.passed, "differences": result.table})
    return int(not result.passed)
