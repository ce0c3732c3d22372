"""Series of counts, and the Box–Cox λ of a series."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from benchmarks.scales import BINOMIAL, chosen_power, diseased_plants, on_a_power_scale
from tests.series.analyses import analyse, note, overall

PEERS = Path(__file__).parents[1] / "peers"


def peer(what):
    """The figures are from peers/counts.R."""
    return pd.read_csv(PEERS / "counts_figures.csv").query("what == @what")


def centred(values):
    return np.asarray(values) - np.mean(values)


@pytest.mark.parametrize("plan", [{}, {"stage2": {"weights": "smith"}}, {"method": "single-stage"}])
def test_a_binomial_series_at_low_incidence_has_glmers_differences(plan):
    results = analyse(PEERS / "disease_plots.csv", **BINOMIAL, **plan)
    own = centred(overall(results).estimate)
    glmer = centred(peer("cases").value)
    assert own @ glmer / (glmer @ glmer) == pytest.approx(1, abs=0.03)
    assert_allclose(own, glmer, atol=0.08)
    assert not note(results, "counts_not_linearised")


def test_a_genotype_without_any_case_is_last_and_finite():
    plots = diseased_plants(0.03, seed=1).to_pandas()
    plots.loc[plots.genotype.isin(["G05", "G06"]), "cases"] = 0
    plots.loc[plots.genotype.eq("G06").idxmax(), "cases"] = 1
    results = analyse(plots, **BINOMIAL)
    assert overall(results).estimate.nsmallest(2).index.tolist() == ["G05", "G06"]
    assert np.isfinite(overall(results).se).all()
    assert not note(results, "counts_not_linearised")


@pytest.mark.parametrize("family", ["poisson", "negative-binomial"])
def test_untidy_counts_settle(family):
    plots = diseased_plants(0.1, seed=2).to_pandas().drop(columns="plants")
    plots["entry_type"] = np.where(plots.genotype == "G00", "filler", "test")
    plots.loc[plots.genotype == "G00", "cases"] = 0
    plots = plots[(plots.site != "S1") | (plots.rep == "R0")].sample(frac=0.9, random_state=1)
    results = analyse(plots, stage1={"family": family}, stage2={"genotypes": "random"})
    assert not note(results, "counts_not_linearised")
    assert np.corrcoef(overall(results).estimate, np.arange(11))[0, 1] > 0.9


def test_rounds_that_do_not_settle_leave_a_warning(monkeypatch):
    monkeypatch.setattr("stook.analyses.series.counts._MOST_ROUNDS", 1)
    results = analyse(PEERS / "disease_plots.csv", **BINOMIAL)
    assert "too small" in note(results, "counts_not_linearised")


def test_a_negative_binomial_trial_is_masss():
    stage1 = {"family": "negative-binomial", "fixed": ["lin(stand)"], "random": []}
    results = analyse(PEERS / "aphid_plots.csv", traits=["aphids"], stage1=stage1)
    assert results.variances.estimate.item() == pytest.approx(peer("phi").value.item(), rel=0.1)
    assert_allclose(results.means.estimate, peer("aphids").value, atol=0.002)
    assert_allclose(results.means.se, peer("aphids").se, rtol=0.05)


@pytest.mark.parametrize("power", [0, 1])
def test_the_box_cox_power_of_a_series_is_found(power):
    for seed in range(3):
        assert chosen_power(on_a_power_scale(power, seed)) == pytest.approx(power, abs=0.3)


def test_trials_that_differ_only_in_their_errors_ask_for_no_transformation():
    """One variance for all would take the noisy trial's slightly higher mean for a steep trend."""
    rng = np.random.default_rng(1)
    site, rep, genotype = np.indices((6, 3, 20)).reshape(3, -1)
    errors = rng.normal(size=len(site)) * np.array([0.2, 0.5, 0.2, 0.3, 0.2, 0.8])[site]
    values = 10 + 0.1 * site + rng.normal(0, 1.5, 20)[genotype] + errors
    plots = pd.DataFrame({"site": site, "rep": rep, "genotype": genotype, "yield": values})
    assert chosen_power(plots) == pytest.approx(1, abs=0.4)
