"""`ltdr crosscheck`."""

from argparse import Namespace

from ..cross_check import crosscheck
from ..errors import DataError
from .common import emit, keywords_of, load
from .regression import arguments_of, check_regression, in_flags


def run(options: Namespace) -> int:
    check_regression(options)
    data, keywords = load(options)
    keywords |= keywords_of(crosscheck, options) | {"regression": arguments_of(options)}
    try:
        result = crosscheck(data, **keywords)
    except DataError as error:
        raise DataError(in_flags(error)) from None
    emit(options, result.summary, result.table, {"passed": result.passed, "differences": result.table})
    return int(not result.passed)
