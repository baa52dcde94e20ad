"""Opens the fits and learners that version 0.1.0 pickled. No other module imports this package.

Those pickles name modules that have since gone. When pickle asks for one, the finder below makes it
out of the classes in `migration`.
"""

from __future__ import annotations

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

# For each module that has gone, the one that now holds its classes.
_HOMES = {
    "learners.lifelines": "backends.lifelines",
    "r.learners": "backends.r.learners",
    "r.forests": "backends.r.forests",
    "r.session": "backends.r.session",
    "estimators.parts": "nuisance.protocol",
    **dict.fromkeys(("analysis", "plan", "report.result", "report.groups"), "format_1.migration"),
    **dict.fromkeys(("inference.bootstrap", "inference.estimands"), "format_1.migration"),
    **{f"estimators.{name}": "format_1.migration" for name in ("cells", "classical", "curve", "hazard", "published")},
}


class _FormerModules(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        package, _, inside = name.partition(".")
        return ModuleSpec(name, self) if package == "ltdr_bridge" and inside in _HOMES else None

    def exec_module(self, module: ModuleType) -> None:
        home = import_module(f"ltdr_bridge.{_HOMES[module.__name__.partition('.')[2]]}")
        vars(module).update({name: value for name, value in vars(home).items() if isinstance(value, type)})


sys.meta_path.append(_FormerModules())
