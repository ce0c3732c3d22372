"""Every column without a role has an outcome, and the advice about it works when it is followed."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest

from benchmarks._mishaps import MISHAPS
from stook import InputError
from tests.networks import network
from tests.public_data import public
from tests.series.analyses import analyse, note, overall

_ADVICE = re.compile(r'(\[\w+\] )?(\w+ = (?:\["(?:[^"\\]|\\.)*"\]|"(?:[^"\\]|\\.)*"))')


def plans_in(message):
    """Return each line of a plan that a message offers."""
    return [tomllib.loads(f"{table}\n{line}") for table, line in _ADVICE.findall(message)]


def refusal(plots, **plan):
    with pytest.raises(InputError) as caught:
        analyse(plots, **plan)
    return caught.value.message


def same_means(results, expected):
    pd.testing.assert_series_equal(overall(results).estimate, overall(expected).estimate, rtol=1e-6)


def treated(header, levels):
    """Return a series with each genotype at each level in each replicate, 2 apart in yield."""
    plots = network(sites=2, entries=8, reps=2, block_size=0)
    parts = [
        plots.assign(**{header: level}, row=plots.row + 100 * step)
        for step, level in enumerate(levels)
    ]
    both = pd.concat(parts, ignore_index=True)
    both["yield"] += 2 * (both.row // 100) + np.random.default_rng(1).normal(0, 0.3, len(both))
    return both


@pytest.mark.parametrize("traits", [None, ["yield"]])
@pytest.mark.parametrize(
    ("header", "levels"),
    [('Beh. "x" (l/ha)', ["none", "full"]), ("N", [0, 120]), ("irrigated", [None, 1])],
)
def test_a_second_factor_is_named_with_its_effect(header, levels, traits):
    message = note(analyse(treated(header, levels), traits=traits), "column_splits_plots")
    assert f"'{header}'" in message
    assert float(re.search(r"up to ([\d.]+) in yield", message)[1]) == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize("header", ["spray programme", 'Beh. "x" (l/ha)'])
def test_each_line_of_advice_about_a_second_factor_works(header):
    plots = treated(header, ["none", "full"])
    pooled = analyse(plots)
    treatment, by, term, role, ignore = (
        analyse(plots, **plan) for plan in plans_in(note(pooled, "column_splits_plots"))
    )
    for results in (treatment, by, term, role, ignore):
        assert not note(results, "column_splits_plots")
    assert len(treatment.treatment_means) == 16
    assert (len(by.means), len(role.trials)) == (16, 4)
    assert term.trials.error_sd.max() < pooled.trials.error_sd.min()
    same_means(ignore, pooled)


@pytest.mark.parametrize("traits", [None, ["yield"]])
def test_numbered_blocks_under_an_unknown_header_show_by_their_effect(traits):
    plots = network(entries=36, block_sd=0.6, block_size=6).rename(columns={"block": "Sous"})
    message = note(analyse(plots, traits=traits), "column_splits_plots")
    assert "'Sous'" in message
    assert "block" in message


def test_nitrogen_in_yatess_oats_under_an_unknown_header():
    plots = pd.read_csv(public("yates_oats.csv")).rename(columns={"nitro": "manure"})
    assert "'manure'" in note(analyse(plots), "column_splits_plots")


def test_two_trials_at_a_site_show_through_the_check_that_they_share():
    plots = network(block_size=0).drop(columns=["row", "column"])
    late = pd.concat([plots[plots.genotype > "V0006"], plots[plots.genotype == "V0001"]]).assign(
        group="late"
    )
    late["yield"] += np.random.default_rng(1).normal(-2, 0.3, len(late))
    plots = pd.concat([plots[plots.genotype <= "V0006"].assign(group="early"), late])
    assert "'group'" in note(analyse(plots), "column_splits_plots")


def test_a_repeated_check_does_not_hide_an_unknown_site():
    plots = (
        MISHAPS["An unknown site header, with a repeated check"]
        .spoil(network(), np.random.default_rng(1))
        .plots
    )
    assert {"columns": {"site": "Farm"}} in plans_in(refusal(plots))
    same_means(
        analyse(plots, columns={"site": "Farm"}), analyse(plots.rename(columns={"Farm": "site"}))
    )


def test_columns_that_structure_nothing_are_listed_in_one_note():
    plots, rng = network(), np.random.default_rng(2)
    further = {
        "breeder": plots.genotype.str[-1] + "x",
        "harvested": "day " + plots.rep.astype(str),
        "bag": [f"b{number}" for number in range(len(plots))],
        "vigour": np.clip((plots["yield"] - 5).round(), 1, 9),
        "sampled": np.where(plots.rep == 1, "yes", None),
        "scorer": rng.choice(["A", "B"], len(plots)),
    }
    for traits, listed in ((["yield"], set(further)), (None, set(further) - {"vigour"})):
        results = analyse(plots.assign(**further), traits=traits)
        assert not note(results, "column_splits_plots")
        (message,) = results.notes.message[results.notes.reason == "unused_columns"]
        assert set(re.findall(r"'(\w+)'", message)) == listed


def test_reused_entry_numbers_are_asked_about_and_either_answer_works():
    plots = MISHAPS["Entry numbers reused"].spoil(network(), np.random.default_rng(1)).plots
    names, numbers = plans_in(refusal(plots))
    same_means(analyse(plots, **names), analyse(network()))
    assert len(analyse(plots, **numbers).means) == 12


def test_entry_numbers_that_keep_their_names_are_not():
    plots = network().rename(columns={"genotype": "Cross"})
    plots["Entry"] = plots.Cross.str[1:].astype(int)
    assert (analyse(plots).notes.level == "info").all()
    plots.loc[(plots.site == "S002") & (plots.Entry == 3), "Cross"] = "Another"
    assert "'V0003' and 'Another'" in note(analyse(plots), "entry_reused")


def test_a_seed_lot_for_each_trial_does_not_rival_real_names():
    plots = network()
    assert (analyse(plots.assign(lot=plots.site + plots.genotype)).notes.level == "info").all()


@pytest.mark.parametrize(
    ("header", "mark"), [("Rejected by inspector?", "x"), ("Parzelle verworfen", "Ja")]
)
def test_marks_under_a_header_of_discarding_leave_plots_out(header, mark):
    plots = network()
    marked = plots.assign(**{header: np.where(plots.index % 29 == 0, mark, "")})
    results = analyse(marked)
    same_means(results, analyse(plots[plots.index % 29 != 0]))
    (without,) = plans_in(note(results, "role_chosen"))
    same_means(analyse(marked, **without), analyse(plots))


def test_a_count_of_rejects_leaves_no_plot_out():
    plots = network()
    results = analyse(
        plots.assign(**{"tubers rejected": 1 * (plots.index % 29 == 0)}), traits=["yield"]
    )
    same_means(results, analyse(plots))


@pytest.mark.parametrize(
    "check", ["Check", "\uff23\uff48\uff45\uff43\uff4b"], ids=["plain", "full width"]
)
def test_check_and_entry_under_any_header_give_the_controls(check):
    plots = network()
    means = overall(
        analyse(plots.assign(Status=np.where(plots.genotype < "V0003", check, "Entry")))
    )
    assert means.index[means.is_control].tolist() == ["V0001", "V0002"]
    assert not overall(analyse(treated("Status", ["control", "test"]))).is_control.any()


def test_the_genotype_that_a_refusal_suggests_is_the_right_one():
    plots = network()
    renamed = plots.rename(columns={"genotype": "TREATMENT"}).assign(
        ID=plots.index + 1, bag=plots.index.map("b{}".format)
    )
    (plan,) = plans_in(refusal(renamed))
    same_means(analyse(renamed, **plan), analyse(plots))


def test_a_rep_that_counts_the_checks_plots_is_dropped():
    rng, rows = np.random.default_rng(3), []
    for block in range(1, 6):
        level = rng.normal(8, 1.5)
        rows += [(block, block, f"Check {n}", level + n / 4 + rng.normal(0, 0.2)) for n in range(4)]
        rows += [(1, block, f"New {block}{n}", level + rng.normal(0, 0.6)) for n in range(6)]
    plots = pd.DataFrame(rows, columns=["rep", "block", "genotype", "yield"])
    results = analyse(plots)
    assert "counts the checks' plots" in note(results, "term_dropped")
    same_means(results, analyse(plots.drop(columns="rep")))


def test_blocks_stay_within_replicates_when_some_entries_have_one_plot():
    plots = network(sites=1, entries=24, reps=2)
    results = analyse(plots[(plots.rep == 1) | (plots.genotype < "V0013")])
    assert "rep:block" in results.trials.model.item()
