"""Which column is taken as the treatment, and which keeps the meaning that it had."""

import numpy as np
import pandas as pd
import pytest

import stook
from stook import InputError
from tests.networks import network
from tests.season.support import in_separate_trials, split_plots
from tests.series.analyses import analyse, note, overall


def treatment_header(results):
    return results.manifest["plan"]["columns"]["treatment"]


@pytest.mark.parametrize("header", ["Treatment", "TRT", "Intensität", "Stufe", "fung", "nitro"])
def test_the_usual_headers_are_recognised_and_their_numbers_are_levels(header):
    plots = split_plots()
    plots[header] = np.where(plots.pop("treatment") == "treated", 120.0, 0.0)
    results = analyse(plots)
    assert treatment_header(results) == header
    assert set(results.means.trait) == {"yield"}
    assert set(results.treatment_means.treatment) == {"0", "120"}
    assert set(results.treatment_means.dropna(subset="response").treatment) == {"120"}


def test_each_file_may_hold_one_level():
    plots = in_separate_trials(split_plots())
    parts = [part for _, part in plots.groupby("treatment")]
    pd.testing.assert_frame_equal(analyse(parts).treatment_means, analyse(plots).treatment_means)


def test_the_long_form_keeps_the_treatments_apart():
    plots = split_plots(traits=2)
    long = plots.melt(["site", "rep", "treatment", "genotype"], var_name="trait")
    pd.testing.assert_frame_equal(analyse(long).treatment_means, analyse(plots).treatment_means)


def test_replication_may_differ_between_the_levels():
    plots = split_plots()
    assert treatment_header(analyse(plots[(plots.rep < 3) | (plots.treatment == "treated")]))


def test_of_a_code_and_a_name_for_the_same_levels_the_name_is_taken():
    plots = split_plots().rename(columns={"treatment": "fungicide"})
    results = analyse(plots.assign(trt=1 + (plots.fungicide == "treated")))
    assert treatment_header(results) == "fungicide"
    assert set(results.means.trait) == {"yield"}


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(("reps", "scores"), [(2, 2), (4, 2), (4, 3), (3, 50)])
def test_a_measured_nitrogen_stays_a_trait(reps, scores, seed):
    plots = network(sites=3, reps=reps, block_size=0)
    plots["nitrogen"] = np.random.default_rng(seed).integers(1, scores + 1, len(plots))
    assert set(analyse(plots).means.trait) == {"yield", "nitrogen"}


def test_entry_numbers_under_trt_are_no_treatment():
    plots = network(entries=6, block_size=0)
    results = analyse(plots.assign(trt=plots.genotype.str[-1].astype(int)))
    assert treatment_header(results) is None
    pd.testing.assert_frame_equal(results.means, analyse(plots).means)


def test_levels_at_different_sites_need_the_plan():
    plots = network(block_size=0)
    plots["irrigation"] = np.where(plots.site < "S003", "dry", "wet")
    passed_over = analyse(plots)
    assert treatment_header(passed_over) is None
    assert 'treatment = "irrigation"' in note(passed_over, "role_passed_over")
    assert len(analyse(plots, columns={"treatment": "irrigation"}).treatment_means) == 24


def test_two_crossed_factors_are_not_chosen_between():
    plots = split_plots(treatments=4)
    level = plots.pop("treatment").str[1].astype(int)
    plots = plots.assign(fungicide=np.where(level % 2, "no", "yes"), irrigation=level > 2)
    results = analyse(plots)
    assert treatment_header(results) is None
    assert "one treatment factor" in note(results, "role_passed_over")
    assert note(results, "column_splits_plots")


def test_by_treatment_gives_separate_analyses_with_the_column_after_the_trait(tmp_path):
    plots = split_plots()
    results = stook.analyse(plots, {"by": ["treatment"]}, workers=1)
    alone = analyse(plots[plots.treatment == "treated"].drop(columns="treatment"))
    assert list(results.trial_means.columns[:3]) == ["trait", "treatment", "trial"]
    treated = results.means[results.means.treatment == "treated"].drop(columns="treatment")
    pd.testing.assert_frame_equal(treated, alone.means)
    assert results.treatment_means.empty
    assert results.trial_means.studentised.notna().all()
    results.write(tmp_path / "results")
    pd.testing.assert_frame_equal(stook.Results.read(tmp_path / "results").means, results.means)


@pytest.mark.parametrize("header", ["treatment", "fungicide"])
def test_a_term_that_names_the_column_keeps_its_meaning(header):
    plots = split_plots()
    named = analyse(plots.rename(columns={"treatment": header}), stage1={"fixed": [header]})
    other = analyse(plots.rename(columns={"treatment": "spray"}), stage1={"fixed": ["spray"]})
    pd.testing.assert_frame_equal(overall(named), overall(other))
    assert named.trial_means.treatment.isna().all()
    assert f'treatment = "{header}"' in note(named, "treatment_in_terms")


@pytest.mark.parametrize("name", ["class", "rule", "unit", "weight", "response"])
def test_by_may_have_the_name_of_a_column_of_the_seasons_tables(name):
    plots = network(block_size=0)
    plots[name] = np.where(plots.site < "S003", "bread", "feed")
    results = stook.analyse(plots, {"by": [name]}, workers=1)
    assert set(results.means[name]) == {"bread", "feed"}
    assert len(results.variety_list(by={name: "feed"})) == 12


def test_a_value_without_a_treatment_is_refused_with_its_line(tmp_path):
    plots = split_plots()
    plots.loc[7, "treatment"] = None
    plots.to_csv(tmp_path / "plots.csv", index=False)
    with pytest.raises(InputError, match=r"line 9.*no treatment"):
        analyse(tmp_path / "plots.csv")
