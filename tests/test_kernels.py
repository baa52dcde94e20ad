"""The two rules of `support.arrays.kernel`, and what Ctrl-C does to kernels."""

import ast
import builtins
import subprocess
import sys

import pytest

from tests.support import ROOT

PACKAGE = ROOT / "ltdr_bridge"
NUMBERS, ARRAYS = {"bool", "int", "float"}, {"Floats", "Ints", "Bools"}
LIBRARIES = {"numpy", "math", "numba"}


def names_in(nodes, context=ast.Load):
    found = (part for node in nodes for part in ast.walk(node) if isinstance(part, ast.Name))
    return {name.id for name in found if isinstance(name.ctx, context)}


def kernels_in(tree):
    functions = (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef))
    return [node for node in functions if any(ast.unparse(d).endswith("kernel") for d in node.decorator_list)]


def parameters_of(function):
    return {node.arg for node in ast.walk(function.args) if isinstance(node, ast.arg)}


def origin(value):
    """The variable that `value` is, or is a field or slice of."""
    while isinstance(value, ast.Attribute | ast.Subscript):
        value = value.value
    return getattr(value, "id", None)


def returns_safely(function):
    """By its annotation, which mypy holds it to, and by what it returns."""
    declared = ast.unparse(function.returns) if function.returns else "missing"
    values = [node.value for node in ast.walk(function) if isinstance(node, ast.Return) and node.value]
    if declared not in ARRAYS:
        return set(declared.removeprefix("tuple[").removesuffix("]").split(", ")) <= NUMBERS | {"None"}
    given = parameters_of(function)
    for node in ast.walk(function):
        for target in node.targets if isinstance(node, ast.Assign) else ():
            both = isinstance(target, ast.Tuple) and isinstance(node.value, ast.Tuple)
            for left, right in zip(target.elts, node.value.elts, strict=True) if both else [(target, node.value)]:
                if origin(right) in given:
                    given |= names_in([left], ast.Store)
    return not any(isinstance(value, ast.Tuple) or origin(value) in given for value in values)


def foreign_names(tree):
    """Those imported from anywhere but the numerical libraries, and the constants that are computed from them."""
    foreign = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            modules = {alias: getattr(node, "module", alias.name) for alias in node.names}
            foreign |= {
                (alias.asname or alias.name).split(".")[0]
                for alias, module in modules.items()
                if getattr(node, "level", 0) or module.split(".")[0] not in LIBRARIES
            }
    compiled = kernels_in(tree)
    for node in tree.body:
        if isinstance(node, ast.FunctionDef) and node not in compiled and names_in(node.body) & foreign:
            foreign.add(node.name)
        elif not isinstance(node, ast.FunctionDef | ast.ClassDef) and names_in([node]) & foreign:
            foreign |= names_in([node], ast.Store)
    return foreign - set(dir(builtins))


def faults(source):
    tree, found = ast.parse(source), []
    for function in kernels_in(tree):
        if not returns_safely(function):
            found.append(f"{function.name} is not safe from Ctrl-C")
        annotations = [node.annotation for node in ast.walk(function) if isinstance(node, ast.AnnAssign)]
        used = names_in(function.body) - names_in(function.body, ast.Store) - parameters_of(function)
        used = (used - names_in(annotations)) | names_in(function.args.defaults)
        found += [f"{function.name} uses {name} of another file" for name in sorted(used & foreign_names(tree))]
    return found


def test_every_kernel_keeps_the_rules():
    sources = {str(path.relative_to(PACKAGE)): path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py")}
    assert sum(len(kernels_in(ast.parse(source))) for source in sources.values()) > 30
    assert [f"{name}: {fault}" for name, source in sources.items() for fault in faults(source)] == []


def test_numba_is_reached_through_kernel_alone():
    def imports_numba(path):
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        return any("numba" in ast.unparse(node) for node in nodes if isinstance(node, ast.Import | ast.ImportFrom))

    assert [path.name for path in PACKAGE.rglob("*.py") if imports_numba(path)] == ["arrays.py"]


HEAD = "import numpy as np\nfrom . import other\nfrom .other import STEP, helper\nTWICE = 2 * STEP\nOWN = 2\n@kernel\n"


@pytest.mark.parametrize(
    ("function", "fault"),
    [
        ("def f(x) -> Terms: return Terms(x + 1, x + 2)", "is not safe from Ctrl-C"),
        ("def f(x) -> tuple[Floats, float]: return x + 1, 0.0", "is not safe from Ctrl-C"),
        ("def f(x) -> Floats: return x + 1, x + 2", "is not safe from Ctrl-C"),
        ("def f(x): return x + 1", "is not safe from Ctrl-C"),
        ("def f(x) -> Floats: return x", "is not safe from Ctrl-C"),
        ("def f(x) -> Floats:\n y, n = x.values, 1\n return y", "is not safe from Ctrl-C"),
        ("def f(x) -> float: return STEP", "uses STEP of another file"),
        ("def f(x=STEP) -> float: return x", "uses STEP of another file"),
        ("def f(x) -> float: return TWICE", "uses TWICE of another file"),
        ("def f(x) -> float: return other.STEP", "uses other of another file"),
        ("def f(x) -> None: helper(x)", "uses helper of another file"),
        ("def f(x, STEP) -> Floats: return np.exp(x) * OWN * STEP", None),
        ("def f(x) -> tuple[float, int]: return x[0], len(x)", None),
    ],
)
def test_the_rules_find_each_fault(function, fault):
    assert faults(HEAD + function) == ([f"f {fault}"] if fault else [])


def printed(path, script):
    path.write_text(script)
    done = subprocess.run([sys.executable, "-B", path], capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


# Each kernel that a fit calls is called again with an interrupt pending. No Python runs between the signal and the
# kernel, because `map` calls both from C.
PENDING = """
import copy, ctypes, operator, os, signal, sys, warnings
from functools import partial
sys.path.insert(0, os.getcwd())
from numba.core.dispatcher import Dispatcher
import ltdr_bridge as ltdr

signal.signal(signal.SIGINT, signal.default_int_handler)
warnings.simplefilter("ignore")
calls = {}

def recorded(compiled, *arguments):
    key = compiled.py_func.__module__ + "." + compiled.__name__
    if key not in calls:
        calls[key] = partial(compiled, *copy.deepcopy(arguments))
    return compiled(*arguments)

def work():
    data = ltdr.simulate("cox", 150, random_state=0).observed
    fit = partial(ltdr.fit, data, event="event", covariates=["z1", "z2"])
    fit(bootstrap=20).diagnostics()
    fit(bootstrap=0, methods="dr_published")
    fit(bootstrap=0, event_model=ltdr.RelativeRiskForest(n_estimators=3, aggregate="survival"))

work()  # kernels that call kernels must be compiled before their names are rebound
for name, module in list(sys.modules.items()):
    for attribute, value in list(vars(module).items()) if name.startswith("ltdr_bridge") else ():
        if isinstance(value, Dispatcher):
            setattr(module, attribute, partial(recorded, value))
work()
interrupt = partial(getattr(ctypes.CDLL(None), "raise"), int(signal.SIGINT))
for key, call in calls.items():
    try:
        list(map(operator.methodcaller("__call__"), [interrupt, call]))
        for _ in range(10):
            pass
        print(key, "lost", flush=True)
    except BaseException as error:
        print(key, type(error).__name__, flush=True)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="raises the signal through the C library")
def test_an_interrupt_that_is_pending_in_a_kernel_is_a_keyboard_interrupt(tmp_path):
    outcomes = dict(line.split() for line in printed(tmp_path / "a.py", PENDING))
    assert {"add_masses", "_grow", "_leaf_drops", "_pair_counts"} <= {key.rpartition(".")[2] for key in outcomes}
    assert {key: outcome for key, outcome in outcomes.items() if outcome != "KeyboardInterrupt"} == {}


LOADING = """
import os, signal, sys
sys.path.insert(0, os.getcwd())
from ltdr_bridge.support.arrays import kernel

signal.signal(signal.SIGINT, signal.default_int_handler)

@kernel
def double(x):
    return 2 * x

def in_a_call_from_llvm(frame, event, argument):
    if event == "call" and "object_cache_getbuffer" in frame.f_code.co_name:
        sys.setprofile(None)
        signal.raise_signal(signal.SIGINT)

try:
    sys.setprofile(in_a_call_from_llvm)
    double(1)
except KeyboardInterrupt:
    print(double(21), sum(double.stats.cache_hits.values()), signal.getsignal(2) is signal.default_int_handler)
"""


def test_an_interrupt_while_a_kernel_is_compiled_or_loaded_is_not_lost(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert [printed(tmp_path / "a.py", LOADING) for _ in range(2)] == [["42 0 True"], ["42 1 True"]]


IMPORTING = """
import operator, os, signal, sys
sys.path.insert(0, os.getcwd())
from ltdr_bridge.parallel.executor import Executor

signal.signal(signal.SIGINT, signal.default_int_handler)
waiting = [True]

def half_way(event, arguments):
    if event == "import" and arguments[0] == "asyncio.queues" and waiting:
        waiting.clear()
        signal.raise_signal(signal.SIGINT)

sys.addaudithook(half_way)
try:
    Executor(2).map(operator.add, 1, [1, 2], "")
except KeyboardInterrupt:
    print(Executor(2).map(operator.add, 1, [1, 2], ""))
"""


def test_workers_can_be_used_after_an_interrupt_while_their_library_is_imported(tmp_path):
    assert printed(tmp_path / "a.py", IMPORTING) == ["[2, 3]"]
