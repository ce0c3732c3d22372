"""What a list may claim: within which sets, for which sites, and with what bias."""

import numpy as np
import pandas as pd
import pytest

from tests.networks import network
from tests.series.analyses import analyse, covariance, note, overall


def level(results, reason):
    return results.notes.level[results.notes.reason == reason].tolist()


def two_sets(**settings):
    plots = network(sites=5, **settings)
    apart = plots.site > "S003"
    return plots.assign(genotype=plots.genotype.where(~apart, "New " + plots.genotype))


def test_ranks_letters_and_the_lsd_hold_within_a_set():
    results = analyse(two_sets(), controls=["V0001", "V0002"])
    means = overall(results)
    assert means["set"].tolist() == [1 + name.startswith("New") for name in means.index]
    for _, rows in means.groupby("set"):
        best_first = rows.sort_values("estimate", ascending=False)
        assert best_first["rank"].tolist() == list(range(1, 13))
        assert best_first.letters.iloc[0].startswith("a")
    sets, matrix = means["set"][results.means_covariance.genotype].to_numpy(), covariance(results)
    squares = matrix.diagonal()[:, None] + matrix.diagonal() - 2 * matrix
    within = (sets[:, None] == sets) & ~np.eye(24, dtype=bool)
    assert results.comparisons.sed.item() == pytest.approx(np.sqrt(squares[within].mean()))
    assert results.comparisons.sed_max.item() == pytest.approx(np.sqrt(squares[within].max()))
    for name in ("percent_of_controls", "beats_controls"):
        assert means[name].notna().tolist() == (means["set"] == 1).tolist()


def test_each_set_has_its_own_controls():
    means = overall(analyse(two_sets(), controls=["V0001", "New V0001"]))
    assert means.percent_of_controls[["V0001", "New V0001"]].tolist() == pytest.approx([100, 100])


@pytest.mark.parametrize("name", ["set", "agreement"])
def test_by_may_name_a_column_like_one_of_the_diagnosis(name):
    plots = network(sites=6)
    results = analyse(plots.assign(**{name: np.where(plots.site > "S003", "b", "a")}), by=[name])
    assert results.means[name].tolist() == ["a"] * 12 + ["b"] * 12


def test_blups_without_genetic_variance_have_a_warning_and_do_not_differ():
    plots = network(block_size=0)
    plots["yield"] -= plots.groupby("genotype")["yield"].transform("mean") - 10
    results = analyse(plots, stage2={"genotypes": "random"})
    assert level(results, "no_genetic_variance") == ["warning"]
    assert np.ptp(results.means.estimate) < results.comparisons.lsd.item()
    assert not level(analyse(network(), stage2={"genotypes": "random"}), "no_genetic_variance")


@pytest.mark.parametrize(
    ("zones", "stage2", "expected"),
    [
        (4, {"genotypes": "fixed"}, ["warning"]),
        (4, {"genotypes": "random"}, []),
        (2, {"genotypes": "fixed"}, []),
        (1, {"fixed": ["site"], "random": ["cs(site):genotype"]}, ["info"]),
        (1, {"fixed": ["site"], "random": ["fa(site, 1):genotype"]}, ["info"]),
        (1, {}, []),
    ],
)
def test_a_list_for_these_sites_only_says_so(zones, stage2, expected):
    assert level(analyse(network(zones=zones), stage2=stage2), "these_sites_only") == expected


def yearly_cohorts(keeps_the_best):
    """Return means of 30 new entries a year, without genetic gain. A third stay a second year."""
    rng, rows, kept = np.random.default_rng(5), [], {}
    for year in range(2020, 2025):
        new = {f"{year}-{number}": rng.normal() for number in range(30)}
        results = {name: value + rng.normal() for name, value in (kept | new).items()}
        rows += [
            (name, site, year, value + rng.normal(0, 0.3))
            for name, value in results.items()
            for site in "AB"
        ]
        order = sorted(new, key=results.get, reverse=True) if keeps_the_best else list(new)
        kept = {name: new[name] for name in order[:10]}
    return pd.DataFrame(rows, columns=["genotype", "site", "year", "yield"]).assign(se=0.3)


def test_blues_after_selection_favour_the_newest_and_the_remedy_works():
    def apparent_gain(results):
        means = overall(results).estimate
        return means.filter(like="2024-").mean() - means.filter(like="2020-").mean()

    blues = analyse(yearly_cohorts(True))
    blups = analyse(yearly_cohorts(True), stage2={"genotypes": "random"})
    assert apparent_gain(blues) > 1.5 > 3 * abs(apparent_gain(blups))
    assert 'genotypes = "random"' in note(blues, "selection_bias")
    assert not note(blups, "selection_bias")
    assert not note(analyse(yearly_cohorts(False)), "selection_bias")
