"""The likelihood of the error contrasts against the dense oracle, on untidy fields and series."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from stook.model.frame import Factor, Frame
from stook.model.model import Known, RandomTerm
from stook.model.terms import parse_term
from stook.reml import engine
from stook.reml.contrasts import ContrastLikelihood, contrast_seconds
from stook.reml.design import build_design
from stook.reml.nested.solver import NestedLikelihood
from stook.reml.shortcut import WithShortcut
from tests.networks import network
from tests.oracle import Dense, indicators, same
from tests.reml.models import model_of
from tests.reml.test_banded import assert_is_the_oracle, untidy_field
from tests.series.analyses import analyse
from tests.trial.support import field


def factor(codes):
    return Factor.of(list(map(str, codes)))


def holds(design, oracle, theta):
    assert np.isfinite(contrast_seconds(design))
    assert_is_the_oracle(ContrastLikelihood(design)(theta), oracle, theta)


@pytest.mark.parametrize("seed", range(24))
def test_a_field_is_the_oracle(seed):
    design, oracle, _ = untidy_field(seed)
    rng = np.random.default_rng(seed)
    theta = rng.uniform(0.2, 1.5, len(design.parameters.keys))
    theta[-2:] = rng.choice([-0.6, 0.0, 0.3, 0.95], 2)
    theta[:-3] *= rng.random(len(theta) - 3) < 0.7
    holds(design, oracle, theta)


@pytest.mark.parametrize(("seed", "size"), [*enumerate([40] * 10), (10, 260), (11, 420)])
def test_a_series_is_the_oracle(seed, size):
    """Its trials have a full Ω, a diagonal one or none, and one term is on only some rows."""
    rng = np.random.default_rng(seed)
    genotype = rng.integers(0, size // 2, size)
    trial = rng.permutation(size) % 3
    year = rng.integers(0, 4, size)
    x = rng.normal(size=size)
    full, diagonal = (np.flatnonzero(trial == code) for code in (0, 1))
    root = rng.normal(size=(len(full), len(full)))
    known = [
        Known(full, root @ root.T / len(full)),
        Known(diagonal, rng.uniform(0.2, 1, len(diagonal))),
    ]
    omega = np.zeros((size, size))
    omega[np.ix_(full, full)] = known[0].covariance
    omega[diagonal, diagonal] = known[1].covariance

    columns = {"genotype": factor(genotype), "trial": factor(trial), "x": x, "year": year * 1.0}
    fixed = ["genotype", "lin(x)"] if seed % 2 else ["genotype"]
    over_years = RandomTerm(parse_term("ar1(year)"), trial > 0)
    without_omega = RandomTerm(parse_term("units"), trial == 2)
    model = model_of(fixed, ["trial", "genotype:trial", over_years], [without_omega], known)
    lags = np.abs(np.subtract.outer(year, year))

    def covariance(t):
        of_years = t[2] * np.outer(trial > 0, trial > 0) * t[3] ** lags
        plain = t[0] * same(trial) + t[1] * same(genotype, trial) + t[4] * np.diag(trial == 2)
        return omega + plain + of_years

    y = rng.normal(size=size)
    regressors = np.column_stack([indicators(genotype), x]) if seed % 2 else indicators(genotype)
    design = build_design(Frame(columns, size), y, model)
    theta = rng.uniform(0.2, 0.9, 5)
    theta[0] *= seed % 3
    oracle = Dense(y, regressors, covariance)
    holds(design, oracle, theta)


@pytest.mark.parametrize("end", [(1e-8, 0.5, 0.5), (1.0, 0.9999, 0.9999), (1.0, -0.9999, 0.2)])
def test_it_keeps_its_digits_on_the_bounds(end):
    designs = (untidy_field(seed)[0] for seed in range(20))
    design = next(one for one in designs if len(one.parameters.keys) == 5)
    theta = np.array([0.3, 0.4, *end])
    own = ContrastLikelihood(design)(theta)
    general = NestedLikelihood(design)(theta)
    assert own.minus2ll == pytest.approx(general.minus2ll, abs=1e-8)
    assert_allclose(own.derivatives().gradient, general.derivatives().gradient, rtol=1e-6)


def test_a_genotype_seen_once_has_no_residual_even_where_its_error_is_all_but_zero():
    genotype = np.concatenate([np.arange(300), np.arange(4), np.arange(4)])
    trial = np.repeat([0, 1, 2], [300, 4, 4])
    frame = Frame({"genotype": factor(genotype), "trial": factor(trial)}, len(trial))
    known = [Known(np.arange(len(trial)), np.where(trial == 0, 1e-9, 0.3))]
    y = np.random.default_rng(0).normal(size=len(trial))
    design = build_design(frame, y, model_of(["genotype"], ["trial"], [], known))
    diagonal = ContrastLikelihood(design)(np.ones(1)).p_diagonal()
    assert np.array_equal(diagonal > 0, genotype < 4)


@pytest.mark.parametrize("term", ["diag(block)", "us(block):g", "arima(row, 1, 0, 1)"])
def test_it_declines_what_is_not_one_variance_and_lags(term):
    rng = np.random.default_rng(0)
    rows = np.arange(30)
    frame = Frame({"g": factor(rows % 10), "block": factor(rows // 10), "row": rows * 1.0}, 30)
    design = build_design(frame, rng.normal(size=30), model_of(["g"], [term]))
    assert contrast_seconds(design) == np.inf
    assert not isinstance(engine.likelihood_of(design), WithShortcut)


def _field():
    plots = field(3, trend=1.0).drop(columns=["truth", "surface"]).drop([3, 40])
    return plots, {"stage1": {"select": "aic-wide"}}


def _sparse_series():
    return network(sites=4, entries=80, pool=300, reps=2), {}


@pytest.mark.parametrize("case", [_field, _sparse_series])
def test_an_analysis_has_the_same_results_without_it(case, monkeypatch):
    plots, plan = case()
    factored = []
    original = ContrastLikelihood.__call__
    monkeypatch.setattr(
        ContrastLikelihood, "__call__", lambda *given: factored.append(1) or original(*given)
    )
    by_contrasts = analyse(plots, **plan)
    assert factored

    monkeypatch.setattr(engine, "contrast_seconds", lambda design: np.inf)
    general = analyse(plots, **plan)
    for table in ("means", "trial_means", "trials", "plots", "variances", "fits"):
        numbers = [getattr(one, table).select_dtypes("float") for one in (by_contrasts, general)]
        assert_allclose(*numbers, rtol=1e-5, atol=1e-6)
