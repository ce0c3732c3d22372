"""Whether a series' intervals and probabilities hold their level, against simulated truth."""

from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import stdtrit
from threadpoolctl import threadpool_limits

import stook
from benchmarks.figures import Figures, Section, Target
from stook.simulation.network import simulate_network
from stook.simulation.settings import Settings

RUNS = 300
NARROW = "narrow_intervals"
_BANDS = (0.8, 0.95)
"""The limits between which stated probabilities are pooled."""
_LARGEST_GAP = 5.0


@dataclass(frozen=True)
class Scenario:
    settings: Settings
    plan: Mapping[str, Any] = field(default_factory=dict)
    wanted: tuple[float, float] = (93, 97)


_SMALL = Settings(sites=4, entries=12, reps=2, block_size=4, controls=2)
_CHANGING = replace(_SMALL, years=3, missing=0.1)
_ZONED = Settings(sites=9, zones=3, entries=24, reps=2, controls=3)
_SIX_SITES = Settings(controls=3)
_TEN = Settings(zones=2, entries=10, block_size=0, controls=2, error_sd=0.4)
_FAINT = replace(_TEN, genotype_sd=0.12, interaction_sd=0.05)
_SINGLE_STAGE = {"method": "single-stage"}
_KENWARD_ROGER = {"inference": "kenward-roger"}
_UNSTRUCTURED = {"stage2": {"random": ["us(zone):genotype", "site", "genotype:site"]}}
SCENARIOS = {
    "4 sites, 12 genotypes, 2 replicates, BLUEs": Scenario(_SMALL),
    "the same, single-stage": Scenario(_SMALL, _SINGLE_STAGE),
    "the same, single-stage, Kenward–Roger": Scenario(_SMALL, _SINGLE_STAGE | _KENWARD_ROGER),
    "the same, two stages, Kenward–Roger": Scenario(_SMALL, _KENWARD_ROGER),
    "the same, Smith's weights": Scenario(_SMALL, {"stage2": {"weights": "smith"}}),
    "the same, no interaction in truth": Scenario(replace(_SMALL, interaction_sd=0.0)),
    "4 sites, 3 years, changing entries, 10% of plots missing": Scenario(_CHANGING),
    "6 sites, 24 genotypes, 3 replicates, single-stage BLUEs": Scenario(_SIX_SITES, _SINGLE_STAGE),
    "9 sites in 3 zones, 24 genotypes, BLUPs for zones": Scenario(_ZONED),
    "the same, three stages": Scenario(_ZONED, {"stage3": {}}),
    "the same, single-stage BLUPs": Scenario(_ZONED, _SINGLE_STAGE),
    "the same, `us(zone):genotype`": Scenario(_ZONED, _UNSTRUCTURED),
    "the same, with Kenward–Roger": Scenario(_ZONED, _UNSTRUCTURED | _KENWARD_ROGER),
    "6 sites in 2 zones, 10 genotypes, BLUPs, genetic SD 0.6": Scenario(_TEN),
    "the same, genetic SD 0.12 against a plot error of 0.4": Scenario(_FAINT, wanted=(92, 99)),
}


@dataclass(frozen=True)
class Run:
    """One simulated series. The shares are of 95% intervals that hold the truth."""

    of_pairs: float
    from_controls: float
    stated: np.ndarray
    """Each `beats_controls`."""
    does_beat: np.ndarray
    notes: set[str]
    """The reasons of its notes."""


def coverage(scratch: Path) -> Figures:
    """Coverage of 95% intervals for differences."""
    rows = []
    targets = []
    for name, scenario in SCENARIOS.items():
        with threadpool_limits(1):
            runs = list(simulated(scenario.settings, scenario.plan, RUNS))
        columns = {
            "between genotypes": 100 * np.array([run.of_pairs for run in runs]),
            "from the controls": 100 * np.array([run.from_controls for run in runs]),
        }
        gap = 100 * largest_gap(runs)
        notes = set.intersection(*(run.notes for run in runs))
        cells = map(_mean_and_se, columns.values())
        rows.append([name, *cells, f"{gap:.1f}"])
        means = [float(percents.mean()) for percents in columns.values()]
        targets.append(_of_row(len(rows), means, gap, scenario, notes))
    rows = [[number, *row] for number, row in enumerate(rows, 1)]
    return Figures(rows, targets)


def _of_row(
    number: int, percents: Sequence[float], gap: float, scenario: Scenario, notes: Set[str]
) -> Target:
    """Return one target for all that a row prints. A figure may fall short if a note says so."""
    least, most = scenario.wanted
    judged = [(percent, least <= percent <= most, NARROW) for percent in percents]
    judged.append((gap, gap <= _LARGEST_GAP, None))
    shown = []
    for figure, holds, note in judged:
        shown.append(f"{figure:.1f}" + (" (noted)" if note in notes and not holds else ""))
    aim = f"Row {number}: both {least:g}–{most:g}%, gap at most {_LARGEST_GAP:g}; or a note"
    return Target(aim, ", ".join(shown), all(holds or note in notes for _, holds, note in judged))


def _mean_and_se(values: np.ndarray) -> str:
    return f"{values.mean():.1f} ± {values.std(ddof=1) / np.sqrt(len(values)):.1f}"


def largest_gap(runs: Sequence[Run]) -> float:
    """Return the most that a band's mean confidence differs from the share that is right."""
    stated = np.concatenate([run.stated for run in runs])
    does_beat = np.concatenate([run.does_beat for run in runs])
    confidence = np.maximum(stated, 1 - stated)
    is_right = np.where(stated >= 0.5, does_beat, 1 - does_beat)
    band = np.digitize(confidence, _BANDS)
    gaps = np.bincount(band, confidence - is_right) / np.maximum(np.bincount(band), 1)
    return float(np.abs(gaps).max())


def simulated(settings: Settings, plan: Mapping[str, Any], runs: int) -> Iterator[Run]:
    """Yield so many series, each judged on its zones' lists if it has zones."""
    for seed in range(runs):
        network = simulate_network(replace(settings, seed=seed))
        truth = {(row["genotype"], row["zone"]): row["value"] for row in network.truth.to_pylist()}
        results = stook.analyse(network.plots, dict(plan), workers=1, tables_only=True)
        all_means = results.arrow("means").to_pylist()
        covariance = np.array(results.arrow("means_covariance")["covariance"].to_pylist())
        comparisons = results.arrow("comparisons").to_pylist()
        if settings.zones > 1:
            # The first list is over all zones, and the truth is for each zone.
            comparisons = comparisons[1:]

        shares = []
        chances = []
        for comparison in comparisons:
            zone = comparison["zone"]
            rows = [
                row
                for row, mean in enumerate(all_means)
                if mean["zone"] == zone and mean["estimate"] is not None
            ]
            means = [all_means[row] for row in rows]
            true_values = np.array([truth[mean["genotype"], zone] for mean in means])
            errors = np.array([mean["estimate"] for mean in means]) - true_values
            of_pairs = _pairs_covered(errors, covariance[np.ix_(rows, rows)], comparison["df"])
            from_controls = _covered_from_controls(errors, means, comparison["controls_df"])
            shares.append([of_pairs, from_controls])
            chances += _chances(true_values, means)
        notes = set(results.arrow("notes")["reason"].to_pylist())
        yield Run(*np.mean(shares, axis=0), *np.transpose(chances), notes)


def _chances(true_values: np.ndarray, means: Sequence[dict]) -> list[tuple[float, float]]:
    """Return each candidate's `beats_controls`, and 1 if it truly does."""
    to_beat = true_values[[mean["is_control"] for mean in means]].mean()
    return [
        (0.5 if mean["beats_controls"] is None else mean["beats_controls"], float(value > to_beat))
        for mean, value in zip(means, true_values, strict=True)
        if not mean["is_control"]
    ]


def _pairs_covered(errors: np.ndarray, covariance: np.ndarray, df: float | None) -> float:
    i, j = np.triu_indices(len(errors), 1)
    variances = covariance[i, i] + covariance[j, j] - 2 * covariance[i, j]
    sed = np.sqrt(np.maximum(variances, 0))
    return np.mean(np.abs(errors[i] - errors[j]) <= _critical_t(df) * sed)


def _covered_from_controls(errors: np.ndarray, means: Sequence[dict], df: float | None) -> float:
    is_control = np.array([mean["is_control"] for mean in means])
    sed = np.array([mean["controls_sed"] or np.nan for mean in means])
    t = np.abs(errors - errors[is_control].mean()) / sed
    return np.mean(t[~is_control] <= _critical_t(df))


def _critical_t(df: float | None) -> float:
    """Return the two-sided 5% point of t, or of the normal without degrees of freedom."""
    return stdtrit(df or np.inf, 0.975)


COVERAGE = Section(
    "Coverage of 95% intervals for differences",
    f"""
    The percent of intervals, from `means_covariance` and the degrees of freedom in `comparisons`,
    that hold the truth, ± its standard error over {RUNS} simulated series. The gap is the
    calibration of `beats_controls`: its chances for the likelier side are pooled in bands cut at 80
    and 95%, and the gap is the most, in points, that a band differs from the share that was right.
    A figure marked "noted" falls short, and every one of its runs said so in a note.
    """,
    ["", "Series and analysis", "Between genotypes", "From the controls' mean", "Gap"],
    [coverage],
)
