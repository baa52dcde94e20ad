"""The layers themselves are checked by import-linter; see pyproject.toml."""

import ast
from collections import defaultdict

from tests.support import ROOT

PACKAGE = ROOT / "ltdr_bridge"
# format_1 reads the private state of stored objects. The others belong to namedtuples, numba, argparse and lifelines.
FOREIGN = {"_asdict", "_replace", "_make", "_fields", "_getframe", "_negative_number_matcher"}


def is_private(name):
    return name.startswith("_") and not name.startswith("__") and name not in FOREIGN


def crossings(sources):
    """The private names that a package uses though only another one defines them."""
    defined, used = defaultdict(set), defaultdict(set)
    for package, source in sources:
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                defined[package].add(node.name)
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                defined[package].add(node.id)
            elif isinstance(node, ast.Attribute):
                own = isinstance(node.ctx, ast.Store) and getattr(node.value, "id", "") == "self"
                (defined if own else used)[package].add(node.attr)
            elif isinstance(node, ast.ImportFrom) and node.level:
                used[package] |= {*(node.module or "").split("."), *(alias.name for alias in node.names)}
    ours = set().union(*defined.values())
    return {(p, name) for p, names in used.items() for name in (names & ours) - defined[p] if is_private(name)}


def test_no_private_name_crosses_a_package():
    files = [path for path in PACKAGE.rglob("*.py") if "format_1" not in path.parts]
    assert crossings((path.relative_to(PACKAGE).parts[0], path.read_text(encoding="utf-8")) for path in files) == set()
    assert crossings([("a", "def _hidden(): ..."), ("b", "x._hidden()")]) == {("b", "_hidden")}
    assert [path.name for path in files if is_private(path.name)] == []


def test_nothing_imports_the_migration():
    users = [path.name for path in PACKAGE.rglob("*.py") if "format_1" in path.read_text(encoding="utf-8")]
    assert users == ["__init__.py"] * 2
