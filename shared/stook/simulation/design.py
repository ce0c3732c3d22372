"""Laying out the trials of a network: α-designs (Patterson and Williams 1976) or complete blocks.

A block is a row of the field, and the replicates lie one behind the other.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from stook._arrays import Ints
from stook.simulation.settings import Settings


@dataclass(frozen=True)
class FieldPlan:
    """The level of each factor in every plot, counted from 0."""

    year: Ints
    site: Ints
    zone: Ints
    rep: Ints
    block: Ints
    row: Ints
    column: Ints
    genotype: Ints
    treatment: Ints


@dataclass(frozen=True)
class _Design:
    """What all the trials share before randomisation: where each entry of each replicate stands."""

    rep: Ints
    block: Ints
    blocks_per_rep: int


def draw_field_plan(settings: Settings, rng: np.random.Generator) -> FieldPlan:
    """Return the plots of all the trials, year by year and site by site."""
    design = _alpha_design(settings)
    trials = []
    for year in range(settings.years):
        for site in range(settings.sites):
            entries = _draw_entries(settings, year, rng)
            under_each = [
                _draw_trial(settings, design, year, site, entries, rng)
                for _ in range(settings.treatments)
            ]
            trials.append(_as_split_plot(under_each, design, rng))
    return _joined(trials)


def _joined(parts: Sequence[FieldPlan]) -> FieldPlan:
    factors = {}
    for factor in fields(FieldPlan):
        factors[factor.name] = np.concatenate([getattr(part, factor.name) for part in parts])
    return FieldPlan(**factors)


def _as_split_plot(
    under_each: Sequence[FieldPlan], design: _Design, rng: np.random.Generator
) -> FieldPlan:
    """Make each replicate of each treatment's plan a main plot, at random in its replicate."""
    treatments = len(under_each)
    if treatments == 1:
        return under_each[0]
    reps = int(design.rep.max()) + 1
    place_in_rep = rng.permuted(np.tile(np.arange(treatments), (reps, 1)), axis=1)

    parts = []
    for treatment, plan in enumerate(under_each):
        main_plot = plan.rep * treatments + place_in_rep[plan.rep, treatment]
        row = main_plot * design.blocks_per_rep + plan.block
        parts.append(replace(plan, row=row, treatment=np.full(len(row), treatment)))
    trial = _joined(parts)
    field_order = np.lexsort((trial.column, trial.row))
    return FieldPlan(**{name: levels[field_order] for name, levels in vars(trial).items()})


def _alpha_design(settings: Settings) -> _Design:
    """With b blocks, put entry p·b + i in block (i + r·p) mod b of replicate r."""
    # Complete blocks are laid out about square.
    row_length = min(settings.block_size or round(settings.entries**0.5), settings.entries)
    blocks_per_rep = math.ceil(settings.entries / row_length)
    rep = np.repeat(np.arange(settings.reps), settings.entries)
    entry = np.tile(np.arange(settings.entries), settings.reps)
    position, first_block = np.divmod(entry, blocks_per_rep)
    block = (first_block + rep * position) % blocks_per_rep
    return _Design(rep, block, blocks_per_rep)


def _draw_entries(settings: Settings, year: int, rng: np.random.Generator) -> Ints:
    """Return a trial's genotypes in random order: the controls, and others on test that year."""
    controls = np.arange(settings.controls)
    oldest_on_test = settings.controls + year * settings.turnover
    candidates = oldest_on_test + np.arange(settings.on_test - settings.controls)
    drawn = rng.choice(candidates, settings.entries - settings.controls, replace=False)
    return rng.permutation(np.concatenate([controls, drawn]))


def _draw_trial(
    settings: Settings,
    design: _Design,
    year: int,
    site: int,
    entries: Ints,
    rng: np.random.Generator,
) -> FieldPlan:
    """Return one trial's plots in field order, with the blocks and their plots randomised."""
    rep = design.rep
    plot_count = len(rep)
    genotype = np.tile(entries, settings.reps)
    blocks_by_rep = np.tile(np.arange(design.blocks_per_rep), (settings.reps, 1))
    block = rng.permuted(blocks_by_rep, axis=1)[rep, design.block]
    field_order = np.lexsort((rng.random(plot_count), block, rep))
    if not settings.block_size:
        genotype = rng.permuted(genotype.reshape(settings.reps, -1), axis=1).ravel()

    row = (rep * design.blocks_per_rep + block)[field_order]
    first_plot_of_row = np.searchsorted(row, row)
    return FieldPlan(
        year=np.full(plot_count, year),
        site=np.full(plot_count, site),
        zone=np.full(plot_count, site % settings.zones),
        rep=rep,
        block=block[field_order],
        row=row,
        column=np.arange(plot_count) - first_plot_of_row,
        genotype=genotype[field_order],
        treatment=np.zeros(plot_count, int),
    )
