"""python -m tests.reference_page: write docs/reference.md from the docstrings. A test fails if it is out of date."""

import inspect
import re
import textwrap

import ltdr_bridge as ltdr
from tests.support import ROOT

PAGE = ROOT / "docs" / "reference.md"
OPENING = """<!-- Written from the docstrings by `python -m tests.reference_page`. Edit those, not this page. -->
# Reference

The public names are those on this page. `ltdr.__version__` is the version. The examples begin with:

```python
import ltdr_bridge as ltdr
```
"""
SHARED = ("fit", "predict_survival", "brier_score", "score")
METHODS = {
    "Fit": [
        name
        for part in ltdr.Fit.__mro__[:2]
        for name, value in vars(part).items()
        if inspect.isfunction(value) and name[0] != "_"
    ],
    "Cox": (*SHARED, "coefficients", "baseline_hazard", "test_proportional_hazards", "predict_path"),
    "RegressionTable": ("summary", "plot_forest"),
    "RelativeRiskForest": (
        "predict",
        "predict_oob",
        "predict_path",
        "predict_incidence",
        "brier_score",
        "tune",
        "permutation_importance",
    ),
    "Learner": ("predict_survival",),
}


def _call(name, thing):
    if isinstance(thing, type) and (issubclass(thing, Exception) or name in ("Fit", "Learner", "RegressionTable")):
        return ""
    given = [p.replace(annotation=p.empty) for p in inspect.signature(thing).parameters.values() if p.name != "self"]
    text = f"{name}{inspect.Signature(given)}".replace("Ellipsis", "...")
    return "```\n" + textwrap.fill(text, 110, subsequent_indent="    ", break_on_hyphens=False) + "\n```\n\n"


def _section(title, body):
    if title == "Examples":
        return f"```python\n{textwrap.dedent(body).strip()}\n```"
    items = []
    for head, text in re.findall(r"^(\S.*)\n?((?: +.*\n?)*)", body, re.M):
        name, _, kind = head.partition(" : ")
        label = ", ".join(f"`{part}`" for part in name.split(", ")) if title in ("Parameters", "Attributes") else name
        line = f"- {label}" + f" ({kind})" * bool(kind) + f": {' '.join(text.split())}" * bool(text.strip())
        items.append(textwrap.fill(line, 120, subsequent_indent="  ", break_on_hyphens=False))
    return f"**{title}**\n\n" + "\n".join(items)


def _entry(level, name, thing):
    text, *parts = re.split(r"^(\w+)\n-{4,}\n", inspect.getdoc(thing), flags=re.M)
    sections = [_section(title, body) for title, body in zip(parts[::2], parts[1::2], strict=True)]
    return f"{'#' * level} {name}\n\n{_call(name, thing)}" + "\n\n".join([text.strip(), *sections]) + "\n"


def reference():
    entries = [OPENING]
    first = ["fit", "Fit", "read_cohort"]
    for name in [*first, *sorted(set(ltdr.__all__) - {*first, "__version__"})]:
        thing = getattr(ltdr, name)
        entries.append(_entry(2, name, thing))
        entries += [_entry(3, f"{name}.{method}", getattr(thing, method)) for method in METHODS.get(name, ())]
    for prefix in ("r", "compat"):
        module = getattr(ltdr, prefix)
        entries.append(f"## ltdr_bridge.{prefix}\n\n{inspect.getdoc(module)}\n")
        entries += [_entry(3, f"{prefix}.{name}", getattr(module, name)) for name in module.__all__]
    return "\n".join(entries)


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
