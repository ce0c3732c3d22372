"""Formulas are arithmetic and nothing else."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from stook import InputError
from stook.analyses.traits.formula import evaluate, parse_formula
from tests.networks import network
from tests.series.analyses import analyse, note, overall

A = np.array([2.0, 3.0, 5.0])
B = np.array([0.5, 4.0, 1.5])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a - b - 1", A - B - 1),
        ("a / b / 2", A / B / 2),
        ("-a ** 2", -(A**2)),
        ("a ** -b", A**-B),
        ("a ** b ** 2", A ** (B**2)),
        ("a + b * 1e-1", A + B / 10),
        ("(a + b) * .5", (A + B) / 2),
        ("log(a) + sqrt(`b (kg)`)", np.log(A) + np.sqrt(B)),
        ("Größe*+2", A * 2),
    ],
)
def test_precedence_is_that_of_arithmetic(text, expected):
    columns = {"a": A, "b": B, "b (kg)": B, "Größe": A}
    assert_allclose(evaluate(parse_formula(text), columns), expected)


def random_formula(rng, depth):
    """Return a formula in full brackets, and its value."""
    if not depth:
        return [("a", A), ("b", B), ("1.5", 1.5)][rng.integers(3)]
    left, x = random_formula(rng, rng.integers(depth))
    right, y = random_formula(rng, rng.integers(depth))
    operator, value = [("+", x + y), ("*", x * y), ("/", x / y)][rng.integers(3)]
    return f"({left} {operator} {right})", value


@pytest.mark.parametrize("seed", range(20))
def test_random_formulas(seed):
    text, value = random_formula(np.random.default_rng(seed), 4)
    assert_allclose(evaluate(parse_formula(f"a * {text}"), {"a": A, "b": B}), A * value)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os').getcwd()", "no function"),
        ("a.real", "'.' cannot stand there"),
        ("a[0]", "cannot stand there"),
        ("plot weight * 2", "backquotes"),
        ("a * 0,86", "decimal point"),
        ("a ^ 2", "cannot stand there"),
        ("(a + 1", "ends too soon"),
        ("", "ends too soon"),
        ("9 ** 9", "no column"),
        ("(" * 30 + "a" + ")" * 30, "limit of 20"),
        ("-" * 30 + "a", "limit of 20"),
        ("a + " * 200 + "a", "limit of 500"),
    ],
)
def test_anything_else_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_formula(text)


def test_a_missing_or_infinite_step_leaves_no_value():
    columns = {"a": np.array([np.nan, 0.0, 9.0])}
    assert np.isnan(evaluate(parse_formula("a ** 0"), columns)[0])
    assert np.isnan(evaluate(parse_formula("1 / (1 / a)"), columns)[1])
    assert np.isnan(evaluate(parse_formula("a ** 9 ** 9 ** 9"), columns)[2])


def harvested():
    plots = network(block_size=0)
    plots["Moisture"] = np.random.default_rng(1).normal(16, 1, len(plots)).round(1)
    return plots


CORRECTED = "yield * (100 - moisture) / 86"


def test_a_formula_gives_what_the_column_would_and_its_inputs_are_no_traits():
    plots = harvested()
    results = analyse(plots, trait={"dry": {"formula": CORRECTED}})
    by_hand = plots.assign(dry=plots["yield"] * (100 - plots.Moisture) / 86)
    assert_allclose(results.means.estimate, analyse(by_hand, traits=["dry"]).means.estimate)
    assert set(results.means.trait) == {"dry"}


def test_its_own_name_is_the_column_and_anothers_is_that_formula():
    described = {"yield": {"formula": CORRECTED}, "dt": {"formula": "10 * yield"}}
    means = analyse(harvested(), trait=described).means.groupby("trait").estimate.mean()
    assert means["dt"] == pytest.approx(10 * means["yield"])
    assert means["yield"] < overall(analyse(harvested(), traits=["yield"])).estimate.mean() - 0.1


def test_a_harvest_without_its_moisture_is_warned_of():
    plots = harvested()
    plots.loc[plots.rep == 3, "Moisture"] = np.nan
    results = analyse(plots, trait={"dry": {"formula": CORRECTED}})
    assert "48 of the 144 plots" in note(results, "formula_lacks_input")


@pytest.mark.parametrize(
    ("described", "words"),
    [
        ({"x": {"formula": "yield / (rep2 - 1)"}}, r"line 2: .*yield = [\d.]+ and rep2 = 1"),
        ({"x": {"formula": "yield / moistur"}}, "A formula needs a column.*'Moisture'"),
        ({"x": {"formula": "y"}, "y": {"formula": "x"}}, "in a circle"),
        ({"site": {"formula": "yield"}}, "keeps the name"),
        ({"yeild": {"better": "low"}}, "Did you mean 'yield'"),
        ({"yield": {}, "Yield": {}}, "twice"),
    ],
)
def test_a_description_that_cannot_apply_is_refused(described, words, tmp_path):
    plots = harvested()
    plots.assign(rep2=plots.rep).to_csv(tmp_path / "plots.csv", index=False)
    with pytest.raises(InputError, match=words):
        analyse(tmp_path / "plots.csv", trait=described)


def test_a_column_that_loses_its_role_to_a_formula_is_warned_of():
    results = analyse(harvested(), trait={"x": {"formula": "yield + rep / 10"}})
    assert "is not taken as the rep" in note(results, "role_lost")


def test_a_formula_is_refused_beside_standard_errors():
    means = network(reps=1, block_size=0).assign(se=0.3)
    with pytest.raises(InputError, match="standard errors"):
        analyse(means, trait={"dt": {"formula": "10 * yield"}})
