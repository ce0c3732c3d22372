"""A simulated season has the truth that its analysis finds, and `check` drafts a plan for it."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest

from stook.api.analysis import as_sources
from stook.api.check.draft_plan import starting_plan
from stook.api.check.summary import check
from stook.api.plan_file import load_plan
from stook.simulation.network import simulate_network
from stook.simulation.season import season_plan, simulate_season
from stook.simulation.settings import SEASON, Settings
from tests.series.analyses import analyse

SMALL = replace(SEASON, sites=8, years=1, zones=1, traits=3)


def plan_of(settings):
    return tomllib.loads(season_plan(settings, "plots.csv", "plan.toml").decode())


def test_each_kind_of_trait_finds_its_truth():
    season = simulate_season(SMALL)
    means = analyse(season.plots, **plan_of(SMALL)).means.set_index(["trait", "genotype"])
    truth = (
        season.truth.to_pandas().query("treatment.isna()").set_index(["trait", "genotype"]).value
    )
    level = means["median"].fillna(means.estimate)
    for trait in ("grain", "lodging", "rust"):
        assert np.polyfit(truth[trait], level[trait], 1)[0] == pytest.approx(1, abs=0.15)


def test_the_intervals_of_responses_hold_their_level():
    """A series' responses share one error, the treatment's, so each series gives one draw."""
    errors = []
    for seed in range(60):
        settings = Settings(sites=10, entries=4, reps=2, block_size=0, treatments=2, seed=seed)
        network = simulate_network(settings)
        truth = network.truth.to_pandas().query("genotype == 'V0001'").set_index("treatment").value
        results = analyse(network.plots, reference_treatment="untreated")
        first = results.treatment_means.dropna(subset="response").iloc[0]
        errors.append((first.response - truth["treated"] + truth["untreated"]) / first.response_se)
    assert 0.8 < np.std(errors) < 1.25


def drafted(plan=None):
    return starting_plan(check(as_sources(simulate_season(SMALL).plots), load_plan(plan), {}))


def test_the_draft_guesses_in_comments_and_they_work_when_switched_on():
    draft = drafted()
    assert tomllib.loads(draft)["trait"]["rust"] == {}
    switched_on = "\n".join(line.removeprefix("# ") for line in draft.splitlines()[1:])
    plan = tomllib.loads(switched_on)
    assert plan["trait"]["rust"]["range"] == [1, 9]
    assert plan["trait"]["lodging"]["better"] == "low"
    assert "moisture" in plan["trait"]["plot weight"]["formula"]
    del plan["stage1"]["select"], plan["stage1"]["max_cv"]
    assert not analyse(simulate_season(SMALL).plots, **plan).decisions.empty


def test_the_draft_keeps_the_plans_descriptions():
    plan = plan_of(SMALL)
    assert load_plan(tomllib.loads(drafted(plan))).trait == load_plan(plan).trait
