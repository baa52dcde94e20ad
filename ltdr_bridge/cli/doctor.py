"""`ltdr doctor`."""

import platform
from argparse import Namespace

from ..backends.r.doctor import ESSENTIAL, examine
from ..backends.r.requirements import SCRIPTS
from ..version import __version__


def run(options: Namespace) -> int:
    print(f"ltdr_bridge {__version__} on Python {platform.python_version()}. The native backend needs nothing below.")
    findings = examine()
    for finding in findings:
        print(f"{finding.status:<9}{finding.component:<13}{finding.detail}")
        if finding.remedy:
            print(f"{'':<22}{finding.remedy}")
    print(f"The R scripts are in {SCRIPTS}")
    return int(any(not finding.works for finding in findings if finding.component in ESSENTIAL))
