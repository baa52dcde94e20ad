"""Reading a formula: which columns it uses, and how to spell it so that formulaic does what was meant."""

from __future__ import annotations

import ast
import keyword
import re
from collections.abc import Collection, Hashable, Iterator
from dataclasses import dataclass
from typing import Any

_TOKEN = re.compile(
    r"""\bQ\(\s*(?P<mark>["'])(?P<called>(?:(?!(?P=mark))[^\\])*)(?P=mark)\s*\)"""
    r"""|`(?P<quoted>[^`]*)`|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|(?<![\w.])(?P<bare>[^\W\d][\w.]*)|\^"""
)
_CONTRASTS = ("Treatment", "Sum", "Poly", "Helmert", "Diff")


@dataclass(frozen=True)
class Spelling:
    """`text` has ** for ^, and `aliases` in place of the column names that formulaic would misread.

    The aliases in `codes` stand where whole numbers are labels or bits, and must stay integers.
    """

    text: str
    aliases: dict[str, str]
    codes: frozenset[str]

    @classmethod
    def of(cls, formula: str, columns: Collection[Hashable]) -> Spelling:
        from formulaic.transforms import TRANSFORMS

        prefix = "column_"
        while prefix in formula:
            prefix += "x"
        found: dict[tuple[str, bool], str] = {}

        def respell(token: re.Match[str]) -> str:
            name = token["called"] or token["quoted"] or token["bare"]
            if not name:
                return "**" if token[0] == "^" else token[0]
            before, after = formula[: token.start()].rstrip(), formula[token.end() :].lstrip()
            if token["bare"]:
                is_contrast = name in _CONTRASTS and re.search(r"\bC\([^()]*,\s*(contrasts\s*=)?$", before)
                if name not in columns or is_contrast or re.match(r"\(|=(?!=)", after):
                    return name
            is_label = re.search(r"\bC\($", before) and after.startswith((",", ")"))
            is_code = bool(is_label or (before.endswith("(") and after.startswith(("&", "|"))))
            is_taken = name in TRANSFORMS or name in ("Intercept", "sqrt") or keyword.iskeyword(name)
            if name.isidentifier() and not is_taken and not is_code:
                return name
            return found.setdefault((name, is_code), f"{prefix}{len(found)}_")

        text = _TOKEN.sub(respell, formula)
        aliases = {alias: name for (name, _), alias in found.items()}
        return cls(text, aliases, frozenset(alias for (_, is_code), alias in found.items() if is_code))

    def restore(self, text: str) -> str:
        """The name of a term, or a message, with the user's column names."""

        def original(found: re.Match[str]) -> str:
            name, before = self.aliases[found[0]], text[: found.start()]
            return f"`{name}`" if before.count("(") > before.count(")") and not name.isidentifier() else name

        return re.sub("|".join(self.aliases), original, text) if self.aliases else text

    def variables(self, columns: Collection[Hashable]) -> dict[str, str]:
        """The column behind each variable of `text`. A formula that would lose a term is a ValueError."""
        import formulaic
        from formulaic.parser import DefaultFormulaParser

        parsed = formulaic.Formula(self.text)
        if not isinstance(parsed, formulaic.SimpleFormula):
            raise ValueError("give the right-hand side alone, such as 'sex + age'")
        self._refuse_lost_powers(DefaultFormulaParser().get_ast(self.text))
        return {name: self.aliases.get(name, name) for term in parsed for name in variables_of(term, columns)}

    def _refuse_lost_powers(self, node: Any) -> None:
        """Outside a function, age^2 and age*age cross age with itself, which leaves only age."""
        if not hasattr(node, "operator"):
            return
        if node.operator.symbol in ("**", "*", ":"):
            left, right = ([self._written(term) for term in side.to_terms()] for side in node.args)
            is_power = node.operator.symbol == "**"
            if len(left) == 1 and (right != ["1"] if is_power else left == right):
                power = right[0] if is_power else 2
                raise ValueError(f"it crosses {left[0]} with itself. For a power, write I({left[0]}^{power}).")
        for side in node.args:
            self._refuse_lost_powers(side)

    def _written(self, term: Any) -> str:
        return ":".join(self.aliases.get(factor.expr, factor.expr) for factor in term.factors)


def variables_of(term: Any, columns: Collection[Hashable]) -> Iterator[str]:
    for factor in term.factors:
        if factor.eval_method.value == "lookup":
            yield factor.expr
        elif factor.eval_method.value == "python":
            yield from _names_in(factor.expr, columns)


def _names_in(expression: str, columns: Collection[Hashable]) -> Iterator[str]:
    """The variables that a Python term such as bs(age, df=3) reads."""
    from formulaic.transforms import TRANSFORMS

    code: set[ast.AST] = set()
    for node in ast.walk(ast.parse(expression.strip(), mode="eval")):  # parents come before their children
        if isinstance(node, ast.Call):
            options = node.args[isinstance(node.func, ast.Name) :] + [option.value for option in node.keywords]
            code |= {node.func, *(option for option in options if getattr(option, "id", "") in TRANSFORMS)}
            if getattr(node.func, "id", "") == "Q":
                yield ast.literal_eval(node.args[0])
        elif isinstance(node, ast.Attribute):
            owner = getattr(node.value, "id", "")
            if owner in TRANSFORMS or owner not in columns:
                code.add(node.value)
        elif isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
            if isinstance(node.left, ast.Compare) and isinstance(node.right, ast.Compare):
                raise ValueError("a sum of conditions would mean 'or'. To count them, write I(1*(a > 0) + (b > 0)).")
        elif isinstance(node, ast.Name) and node not in code:
            yield node.id
