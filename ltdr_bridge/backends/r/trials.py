"""What `ltdr doctor` tries through rpy2. `main` is the whole of a child process."""

from __future__ import annotations

import sys

import pandas as pd

from ...errors import BackendError
from .convert import from_r, to_r
from .session import call, friendly


def _rpy2() -> str:
    """Both layers of rpy2: we compute with the lower one, and users' own code takes the upper."""
    return str(friendly(call("r_version", raw=True))[0])


def _conversion() -> str:
    table = pd.DataFrame(
        {
            "number": [1.5, None],
            "count": [1, 2],
            "text": ["é", "NA"],
            "group": pd.Categorical(["b", "a"]),
            "day": pd.to_datetime(["2020-02-29", None]),
        }
    )
    if not table.equals(from_r(to_r(table))):
        raise BackendError("a table came back from R changed")
    return "a table goes to R and comes back the same"


def main(name: str) -> None:
    """Prints the result as the last line, or exits with the cause."""
    trial = {"rpy2": _rpy2, "conversion": _conversion}.get(name)
    try:
        result = trial() if trial else call("try_package", name=name)[0]
    except Exception as error:
        text = str(error) if isinstance(error, BackendError) else f"{type(error).__name__}: {error}"
        sys.exit(" ".join(text.removeprefix("R failed: ").split()))
    print(f"\n{result}")
