"""Each mishap gets its warning, once, with its place; a sound series gets none."""

import re

import numpy as np
import pandas as pd
import pytest

from benchmarks._mishaps import MISHAPS
from benchmarks.diagnosis import is_caught, sound_plots, warnings
from stook.api.check.summary import check
from stook.api.plan_file import load_plan
from stook.readers.plots import InputFile
from stook.simulation.settings import Settings
from tests.networks import network
from tests.public_data import public
from tests.series.analyses import analyse, note, overall

SERIES = Settings(sites=6, entries=24, block_size=0, genotype_sd=0.8)


def reasons(results):
    return results.notes.reason[results.notes.level == "warning"].tolist()


def lines(message):
    return [int(line) for line in re.findall(r"\d+", message.rpartition("See line")[2])]


def saved(plots, folder):
    """Write the plots in a shuffled order, and return the file with each plot's line."""
    shuffled = plots.sample(frac=1, random_state=1)
    shuffled.to_csv(folder / "plots.csv", index=False)
    return folder / "plots.csv", dict(zip(shuffled.index, range(2, len(plots) + 2), strict=True))


@pytest.mark.parametrize("name", MISHAPS)
def test_each_mishap_is_caught(name):
    assert is_caught(MISHAPS[name], SERIES, seed=1)


def test_sound_series_are_seldom_warned_of():
    small = Settings(sites=4, entries=12, block_size=4, missing=0.02)
    assert sum(bool(warnings(sound_plots(small, seed))) for seed in range(30)) <= 3


@pytest.mark.parametrize(
    ("factor", "reason"), [(10, "far_values"), (0.1, "far_values"), (0, "zero_values")]
)
def test_check_and_run_say_the_same_of_a_gross_value_and_nothing_else(factor, reason, tmp_path):
    plots = network()
    plots.loc[50, "yield"] *= factor
    path, line_of = saved(plots, tmp_path)
    results = analyse(path)
    assert reasons(results) == [reason]
    message = note(results, reason)
    assert plots.site[50] in message
    assert plots.genotype[50] in message
    assert lines(message) == [line_of[50]]
    assert results.trials.query("status == 'warning'").trial.tolist() == [plots.site[50]]
    checked = check([InputFile("plots.csv", path)], load_plan(None), {})
    assert [found.message for found in checked.notes if found.level == "warning"] == [
        f"yield: {message}"
    ]


def test_a_warning_changes_no_value():
    plots = network(block_size=0)
    plots.loc[5, "yield"] *= 10
    means = analyse(plots).trial_means.set_index(["trial", "genotype"]).estimate
    np.testing.assert_allclose(means, plots.groupby(["site", "genotype"])["yield"].mean())


def test_a_gross_value_on_an_only_plot_is_removed_on_request():
    plots = network(block_size=0)
    plots.loc[7, ["genotype", "yield"]] = "Only", 95.0
    assert "95 for Only" in note(analyse(plots), "far_values")
    removed = analyse(plots, stage1={"outliers": "remove"})
    assert reasons(removed) == []
    assert removed.plots.query("left_out == 'outlier'").genotype.tolist() == ["Only"]
    np.testing.assert_allclose(
        overall(removed).estimate, overall(analyse(plots.drop(index=7))).estimate
    )


@pytest.mark.parametrize(
    ("factor", "reason"), [(0, "zero_values"), (10, "far_values"), (0.1, "far_values")]
)
def test_a_whole_replicate_that_is_wrong_is_named_and_never_removed(factor, reason):
    plots = network()
    plots.loc[(plots.site == "S002") & (plots.rep == 1), "yield"] *= factor
    results = analyse(plots, stage1={"outliers": "remove"})
    assert len(lines(note(results, reason))) == 12
    assert (results.plots.left_out == "outlier").sum() <= 2


def test_another_unit_among_whole_numbers():
    plots = network()
    plots["yield"] = plots["yield"].round() * np.where(plots.site == "S002", 10, 1)
    assert "S002" in note(analyse(plots), "other_scale")


def test_a_dwarf_variety_is_no_gross_value():
    plots = network()
    plots.loc[plots.genotype == "V0003", "yield"] -= 7
    assert reasons(analyse(plots)) == []


def test_a_mean_far_from_its_genotypes_others_has_its_lines(tmp_path):
    plots = network(sites=6)
    spoilt = plots.index[(plots.site == "S003") & (plots.genotype == "V0005")]
    plots.loc[spoilt, "yield"] -= 3.5
    path, line_of = saved(plots, tmp_path)
    results = analyse(path)
    assert reasons(results) == ["outlying_mean"]
    assert lines(note(results, "outlying_mean")) == sorted(line_of[plot] for plot in spoilt)
    assert results.trial_means.query("outlier")[["trial", "genotype"]].to_numpy().tolist() == [
        ["S003", "V0005"]
    ]


@pytest.mark.parametrize(
    "plan",
    [
        {"method": "single-stage"},
        {"stage2": {"weights": "none"}},
        {"stage2": {"genotypes": "random"}},
        {"stage3": {}},
    ],
)
def test_every_method_has_residuals_and_agreement(plan):
    plots = network(sites=6, zones=2)
    plots.loc[(plots.site == "S003") & (plots.genotype == "V0005"), "yield"] -= 4
    results = analyse(plots, **plan)
    assert results.trial_means.query("outlier").genotype.tolist() == ["V0005"]
    assert results.trials.agreement.notna().all()


def test_a_doubt_about_an_excluded_trial_is_no_warning():
    plots = network()
    plots.loc[5, "yield"] *= 10
    results = analyse(plots, stage1={"max_cv": 30})
    assert reasons(results) == ["trial_excluded"]
    assert "S001" in note(results, "far_values")


def test_findings_keep_to_their_trait_and_level():
    plots = network(traits=2, zones=2, sites=6)
    plots.loc[plots.site == "S003", "trait2"] *= 10
    trials = analyse(plots, by=["zone"]).trials
    assert trials.query("status != 'ok'")[["trait", "trial"]].to_numpy().tolist() == [
        ["trait2", "S003"]
    ]


def test_a_spatial_model_ends_the_warning_of_a_field_trend():
    plots = network(sites=1, entries=30, block_size=0, field_sd=1.5, seed=2)
    assert reasons(analyse(plots)) == ["field_trend"]
    assert reasons(analyse(plots, stage1={"select": "aic"})) == []


def test_a_genotype_without_values_is_named():
    plots = network(traits=2)
    plots.loc[plots.genotype == "V0002", ["yield", "trait2"]] = np.nan
    plots.loc[plots.genotype == "V0003", "trait2"] = np.nan
    results = analyse(plots)
    assert reasons(results) == ["no_values"]
    assert "V0002" in note(results, "no_values")
    assert "'V0003'." in note(results, "not_measured")


def test_a_height_of_110_metres_put_into_a_real_download():
    plots = pd.read_csv(public("exports/breedbase.csv"), skiprows=3)
    (height,) = plots.filter(like="plant height").columns
    plots = plots[["studyName", "germplasmName", "replicate", height]].dropna()
    assert not note(analyse(plots), "far_values")
    plots.loc[plots.drop_duplicates("germplasmName").index[::40], height] = 11021
    found = analyse(plots).notes.query("reason == 'far_values'")
    assert set(found.trial) == set(plots.studyName[plots[height] == 11021])


def test_a_single_stage_fit_with_few_degrees_is_told_to_pool():
    plots = (
        MISHAPS["An error on one degree of freedom"]
        .spoil(network(), np.random.default_rng(1))
        .plots
    )
    assert 'pooled = ["residual"]' in note(
        analyse(plots, method="single-stage"), "few_error_degrees"
    )
    assert not note(
        analyse(plots, method="single-stage", stage1={"pooled": ["residual"]}), "few_error_degrees"
    )


@pytest.mark.parametrize(("se", "is_flagged"), [(0.5, False), (0.001, True)])
def test_a_mean_within_its_known_error_is_no_outlier_however_well_the_others_agree(se, is_flagged):
    site, genotype = np.indices((5, 8)).reshape(2, -1)
    values = 5 + site + 0.3 * genotype + np.random.default_rng(0).normal(0, 0.001, 40)
    values[0] -= 0.2
    means = pd.DataFrame({"site": site, "genotype": genotype, "yield": values, "se": se})
    notes = analyse(means).notes
    assert ("outlying_mean" in set(notes.reason)) == is_flagged
