"""An agency's season: a network whose traits are of several kinds, and its commented plan."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stook._arrays import Floats, Ints
from stook.simulation.kinds import GRAIN, Kind, kinds_by_trait
from stook.simulation.network import Network, simulate_network, treatment_labels
from stook.simulation.settings import Settings

_PLOT_AREA = 12.0
"""In square metres."""
_STANDARD_MOISTURE = 14.0
_WITHOUT_PRESSURE = 0.2
"""The share of the trials that have no lodging, and likewise of those without a disease."""


def simulate_season(settings: Settings) -> Network:
    """Return a season, the same for the same settings. Its true values are medians."""
    network = simulate_network(settings)
    rng = np.random.default_rng([settings.seed, 1])
    kinds = kinds_by_trait(settings.traits)
    drawn = network.plots.column_names[-settings.traits :]
    plots_of_trial = settings.entries * settings.reps * settings.treatments
    trial = np.arange(len(network.plots)) // plots_of_trial

    plots = network.plots.drop_columns(drawn)
    truth = []
    for source, (trait, kind) in zip(drawn, kinds.items(), strict=True):
        values = kind.from_network(network.plots[source].to_numpy())
        if kind is GRAIN:
            columns = _harvest(values, trial, rng)
        else:
            columns = {trait: _under_pressure(values, kind, trial, rng).round(kind.decimals)}
        for name, numbers in columns.items():
            plots = plots.append_column(name, pa.array(numbers, mask=np.isnan(numbers)))
        of_source = network.truth.filter(pc.equal(network.truth["trait"], source))
        truth.append(_truth_of_kind(of_source, trait, kind))
    # The markers' effects are on the network's scale, which only grain keeps.
    return replace(network, plots=plots, truth=pa.concat_tables(truth), marker_effects=None)


def _harvest(grain: Floats, trial: Ints, rng: np.random.Generator) -> dict[str, Floats]:
    """Return what the combine records of a yield in t/ha."""
    of_trials = rng.normal(16, 1.5, trial.max() + 1)
    moisture = (of_trials[trial] + rng.normal(0, 0.4, len(trial))).round(1)
    weight = grain * _PLOT_AREA / 10 * (100 - _STANDARD_MOISTURE) / (100 - moisture)
    return {
        "area": np.full(len(trial), _PLOT_AREA),
        "plot weight": weight.round(2),
        "moisture": np.where(np.isnan(grain), np.nan, moisture),
    }


def _under_pressure(values: Floats, kind: Kind, trial: Ints, rng: np.random.Generator) -> Floats:
    if kind.when_absent is None:
        return values
    is_spared = (rng.random(trial.max() + 1) < _WITHOUT_PRESSURE)[trial]
    traces = rng.random(len(values)) < 0.05
    return np.where(is_spared & ~np.isnan(values), kind.when_absent + traces, values)


def _truth_of_kind(truth: pa.Table, trait: str, kind: Kind) -> pa.Table:
    columns = {name: truth[name] for name in truth.column_names}
    columns["trait"] = pa.repeat(trait, len(truth))
    columns["value"] = pa.array(kind.from_network(truth["value"].to_numpy()))
    return pa.table(columns)


def season_plan(settings: Settings, plots_file: str, plan_file: str) -> bytes:
    """Return the plan of a simulated season."""
    kinds = kinds_by_trait(settings.traits)
    parts = [
        "# An agency's season: each trait described once, and the rules for listing a variety.\n"
        f"#   stook run {plots_file} --plan {plan_file}\n"
    ]
    if settings.treatments > 1:
        reference = treatment_labels(settings.treatments)[0]
        parts.append(f'reference_treatment = "{reference}"  # responses are measured from it\n')
    parts += [f'[trait."{trait}"]\n{kind.keys}' for trait, kind in kinds.items()]
    parts += _rules(settings, list(kinds))
    parts.append("[influence]  # what each trial does to each variety, and each zone's weight\n")
    return "\n".join(parts).encode()


def _rules(settings: Settings, traits: list[str]) -> Iterator[str]:
    if not settings.controls:
        return
    years = "min_years = 2\n" if settings.years > 1 else ""
    yield (
        "[[rules]]  # what a variety must reach to be listed\n"
        'name = "yield standard"\ntrait = "grain"\nof = "percent_of_controls"\n'
        f"at_least = 100.0\n{years}"
    )
    if "lodging" in traits:
        yield (
            '[[rules]]\nname = "standing power"\ntrait = "lodging"\n'
            'of = "difference"  # from the controls\nat_most = 10.0\n'
        )
    if "rust" in traits:
        under = ""
        if settings.treatments > 1:
            under = f'treatment = "{treatment_labels(settings.treatments)[0]}"\n'
        yield (
            '[[rules]]\nname = "rust resistance"\ntrait = "rust"\nof = "mean"\n'
            f"at_most = 6.0\n{under}min_trials = 3\n"
        )
