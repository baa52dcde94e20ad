"""Formulas give the columns that were meant, or are refused."""

import numpy as np
import pandas as pd
import pytest
from formulaic.transforms import TRANSFORMS
from scipy.interpolate import CubicSpline

import ltdr_bridge as ltdr
from ltdr_bridge.data.covariates import parse_terms
from ltdr_bridge.data.formula import FittedFormula
from tests.support import close, cohort, estimates, quick_fit

DATA = pd.DataFrame({"a": [1, 2, 3, 5, 8, 2], "b": [2.0, 1, 7, 4, 3, 9], "g": list("xyzxyz")})
A, B = DATA.a.to_numpy(dtype=float), DATA.b.to_numpy()


def design(formula, data=DATA):
    return parse_terms(data, formula).design(data)


@pytest.mark.parametrize("name", [*TRANSFORMS, "Intercept", "lambda", "sqrt", "ph.ecog", "column_0_"])
def test_a_column_may_have_any_name(name):
    data = DATA.rename(columns={"a": name})
    found = design(f"{name} + center(b) + np.log({name})", data)
    assert found.names == (name, "center(b)", f"np.log({name if name.isidentifier() else f'`{name}`'})")
    close(found.values, np.column_stack((A, B - B.mean(), np.log(A))))
    for spelt in (name, f"`{name}`", f"Q('{name}')"):
        close(design(f"C({spelt})", data).values, A[:, None] == [2, 3, 5, 8])


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("I(a^2)", [A**2]),
        ("I(2*a^2 + 1) + {b^-1}", [2 * A**2 + 1, 1 / B]),
        ("log(a^2) + I(a**-1)", [2 * np.log(A), 1 / A]),
        ("(a + b)^2", [A, B, A * B]),
        ("exp10(a) + sqrt(b)", [10**A, B**0.5]),
        ("I(a & 1) + I(1*(a > 2) + (b > 2))", [A % 2, [0, 0, 2, 2, 2, 1]]),
        ("C(g, Treatment('y')) + I(g == '^')", [DATA.g == "x", DATA.g == "z", 0 * A]),
    ],
)
def test_arithmetic(formula, columns):
    close(design(formula).values, np.column_stack(columns))


def test_names_of_terms():
    data = DATA.assign(**{"log(b)": A, "a^b": B, "Sum": DATA.g})
    assert design("C(a) + `a^b`", data).names[::4] == ("C(a)[T.2]", "a^b")
    close(design("C(Sum, Sum)", data).values, [[1, 0], [0, 1], [-1, -1]] * 2)
    with pytest.raises(ltdr.DataError, match="appears twice"):
        design("`log(b)` + log(b)", data)


@pytest.mark.parametrize("dtype", ["int8", "uint8", "int16", "int32", "int64", "uint64", "Int8"])
def test_integers_do_not_overflow(dtype):
    data = pd.DataFrame({"x": pd.array([3, 90, 120], dtype=dtype)})
    np.testing.assert_allclose(design("I(x**12)", data).values[:, 0], [3.0**12, 90.0**12, 120.0**12])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("a^2", r"write I\(a\^2\)"),
        ("b + a + a**3", r"write I\(a\^3\)"),
        ("log(a)^2", r"write I\(log\(a\)\^2\)"),
        ("b + a*a", "with itself"),
        ("a + a:a", "with itself"),
        ("a + C(center)", "no column 'center'"),
        ("I((a > 2) + (b > 2))", "sum of conditions"),
    ],
)
def test_a_term_that_would_be_lost_is_refused(formula, message):
    with pytest.raises(ltdr.DataError, match=message):
        design(formula)


def test_a_factor_with_one_category_is_reported():
    with pytest.warns(ltdr.LTDRWarning, match=r"C\(g\) of the formula is left out"):
        design("a + C(g)", DATA.assign(g="x"))


def test_cr_is_a_natural_spline():
    data = cohort()
    knots = np.quantile(data.z1.unique(), [0, 1 / 3, 2 / 3, 1])
    data[["s1", "s2", "s3"]] = CubicSpline(knots, np.eye(4)[:, 1:], bc_type="natural")(data.z1)
    expected = estimates(quick_fit(data, covariates=["s1", "s2", "s3"]))
    close(estimates(quick_fit(data, covariates="cr(z1, df=3)")), expected, 1e-7)


@pytest.mark.parametrize("basis", ["cr(year, df=3)", "cc(year, df=3)", "bs(year, df=3)", "poly(year, 3)"])
def test_bases_have_full_rank_and_keep_their_knots_on_new_rows(basis):
    data = pd.DataFrame({"year": np.arange(1950, 1980), "g": list("xyz") * 10, "k": [1, 2] * 15})
    fitted = FittedFormula(f"{basis} + g + C(k)", data)
    assert np.linalg.matrix_rank(np.column_stack((np.ones(30), fitted.design.values))) == 7
    close(fitted.on(data.iloc[[7, 13]]).values, fitted.design.values[[7, 13]])
    for change in ({"g": "w"}, {"k": 3}):
        with pytest.raises(ltdr.DataError, match="not seen in training"):
            fitted.on(data.assign(**change))
