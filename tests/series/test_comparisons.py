"""SEDs, LSDs, letters and the controls."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.coverage import RUNS, SCENARIOS, simulated
from stook.analyses.series import sets
from stook.analyses.series.comparisons import ranks
from stook.analyses.series.letters import letter_display
from tests.networks import network
from tests.series.analyses import analyse, as_means, covariance, note, overall

PEERS = Path(__file__).parents[1] / "peers"
PLANS = {
    "unweighted": {"stage2": {"weights": "none"}},
    "single": {"method": "single-stage", "stage1": {"pooled": ["rep", "residual"]}},
}


@pytest.mark.parametrize("case", PLANS)
def test_degrees_of_freedom_agree_with_lmertest(case, monkeypatch):
    freedoms, compare = [], sets.compare
    monkeypatch.setattr(
        sets, "compare", lambda *given: freedoms.append(given[-1]) or compare(*given)
    )
    results = analyse(PEERS / "series_plots.csv", controls=["G01", "G02"], **PLANS[case])
    peer = pd.read_csv(PEERS / "series_figures.csv").query("case == @case")
    unit = dict(zip(results.means.genotype, np.eye(10), strict=True))
    unit["controls"] = (unit["G01"] + unit["G02"]) / 2
    contrasts = np.array([unit[first] - unit[second] for first, second in peer.name.str.split("-")])
    variances = np.diag(contrasts @ covariance(results) @ contrasts.T)
    np.testing.assert_allclose(contrasts @ results.means.estimate, peer.estimate, atol=1e-4)
    np.testing.assert_allclose(np.sqrt(variances), peer.se, rtol=1e-3)
    np.testing.assert_allclose(freedoms[0](contrasts, variances), peer.df, rtol=5e-3)
    row, against = results.comparisons.squeeze(), peer.name.str.endswith("controls")
    assert row.df == pytest.approx(stats.hmean(peer.df[~against]), rel=0.05)
    assert row.controls_df == pytest.approx(stats.hmean(peer.df[against]), rel=0.05)
    assert (row.sed_min, row.sed_max) == pytest.approx(
        (peer.se[~against].min(), peer.se[~against].max()), rel=1e-3
    )
    np.testing.assert_allclose(results.means.controls_sed[2:], peer.se[against], rtol=1e-3)


def test_a_complete_table_gives_the_textbook_lsd():
    table = np.random.default_rng(2).normal(10, 1, (8, 5)) + np.arange(5)
    results = analyse(
        as_means(table), controls=["G000", "G001"], alpha=0.1, stage2={"weights": "none"}
    )
    residuals = table - table.mean(axis=0) - table.mean(axis=1)[:, None] + table.mean()
    square, t, means = (residuals**2).sum() / 28, stats.t.ppf(0.95, 28), table.mean(axis=1)
    row, base, sed = results.comparisons.squeeze(), means[:2].mean(), np.sqrt(1.5 * square / 5)
    assert (row.df, row.lsd) == pytest.approx((28, t * np.sqrt(2 * square / 5)), rel=1e-3)
    assert (row.controls_mean, row.controls_lsd_percent) == pytest.approx(
        (base, 100 * t * sed / base), rel=1e-3
    )
    np.testing.assert_allclose(results.means.percent_of_controls, 100 * means / base)
    np.testing.assert_allclose(
        results.means.beats_controls[2:], stats.t.cdf((means[2:] - base) / sed, 28), rtol=1e-3
    )


def shared(letters):
    return np.array([[bool(set(first) & set(second)) for second in letters] for first in letters])


@pytest.mark.parametrize("seed", range(40))
def test_letters_hold_any_pattern_of_differences(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(1, 14)
    alike = np.triu(rng.random((size, size)) < rng.random(), 1)
    alike = alike | alike.T | np.eye(size, dtype=bool)
    np.testing.assert_array_equal(shared(letter_display(alike)), alike)


def test_equal_seds_give_the_usual_lines():
    means = np.array([10, 9.5, 8.9, 8.4, 6])
    assert letter_display(np.abs(means[:, None] - means) < 1) == ["a", "ab", "bc", "c", "d"]


def test_letters_follow_each_pairs_own_sed():
    results = analyse(network(years=3, pool=16, reps=2))
    means, c = overall(results), covariance(results)
    sed = np.sqrt(np.add.outer(np.diag(c), np.diag(c)) - 2 * c)
    limit = stats.t.ppf(0.975, results.comparisons.df[0]) * sed
    np.testing.assert_array_equal(
        shared(means.letters), np.abs(np.subtract.outer(*[means.estimate.to_numpy()] * 2)) <= limit
    )


def test_only_the_best_get_letters_if_the_alphabet_runs_out():
    results = analyse(
        as_means(np.random.default_rng(0).normal(0, 0.01, (60, 3)) + np.arange(60)[:, None])
    )
    assert list(results.means.letters.notna()) == list(results.means["rank"] <= 50)
    assert results.means.letters.nunique() == 50
    assert note(results, "letters_cut")


def test_no_genetic_variance_gives_one_rank_and_one_letter():
    table = np.random.default_rng(0).normal(10, 1, (8, 4))
    results = analyse(
        as_means(table - table.mean(axis=1)[:, None] + 10), stage2={"genotypes": "random"}
    )
    assert set(results.means["rank"]) == {1}
    assert set(results.means.letters) == {"a"}
    assert results.comparisons.lsd[0] > 0


def test_ranks_share_ties_and_skip_gaps():
    np.testing.assert_array_equal(
        ranks(np.array([1, 3, np.nan, 3 + 1e-13, 2])), [4, 1, np.nan, 1, 3]
    )


def test_a_control_without_data_is_named():
    plots = network(controls=2)
    plots.loc[plots.genotype == "V0002", "yield"] = np.nan
    results = analyse(plots)
    assert overall(results).percent_of_controls["V0001"] == pytest.approx(100)
    assert "V0002" in note(results, "control_missing")


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "4 sites, 12 genotypes, 2 replicates, BLUEs",
        "9 sites in 3 zones, 24 genotypes, BLUPs for zones",
    ],
)
def test_intervals_cover_the_truth(name):
    scenario = SCENARIOS[name]
    runs = list(simulated(scenario.settings, scenario.plan, RUNS))
    least, most = scenario.wanted
    assert least <= 100 * np.mean([run.of_pairs for run in runs]) <= most
    assert least <= 100 * np.mean([run.from_controls for run in runs]) <= most
