"""Keeps our R extras from breaking an rpy2 3.5 that is installed already.

rpy2 3.6 moved its files into rpy2-rinterface and rpy2-robjects. pip unpacks those over rpy2 3.5, and either keeps the
mixture or deletes their files along with 3.5. A pin to 3.5 does the same harm to an installed 3.6, and no fixed list
of requirements avoids both. So where pip installs beside 3.5, the extras ask for 3.5.
"""

import site
import sys
from importlib.metadata import distributions
from typing import Any

from hatchling.metadata.plugin.interface import MetadataHookInterface


def has_one_piece_rpy2() -> bool:
    # pip takes these folders off sys.path while it builds.
    folders = site.getsitepackages() + [site.getusersitepackages()] * (sys.prefix == sys.base_prefix)
    versions = (found.version.split(".") for found in distributions(name="rpy2", path=folders))
    return any((int(major), int(minor)) < (3, 6) for major, minor, *_ in versions)


class KeepRpy2(MetadataHookInterface):
    def update(self, metadata: dict[str, Any]) -> None:
        if has_one_piece_rpy2():
            for extra in ("r", "r-current"):
                metadata["optional-dependencies"][extra] = ["rpy2>=3.5.17,<3.6"]
