"""Cutting the plots into subjects (a trait at a level of `by`), and those into trials."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stook._arrays import Bools
from stook._errors import InputError
from stook._labels import natural
from stook.analyses.plan import Plan, description, for_trait, term_columns
from stook.analyses.registry import TABLES
from stook.analyses.set_aside import is_set_aside
from stook.analyses.traits.options import TraitOptions
from stook.analyses.treatment import TREATMENT, TREATMENT_ROLE
from stook.pipeline.tables import ResultTable
from stook.readers.plots import FILE, LINE

RESPONSE = "_y"
"""The trait being analysed, NaN if missing or excluded. No user's column starts with `_`."""
FILLER = "_filler"
EXCLUDED = "_excluded"
"""Marks: true or empty, so that a trial without any lacks the column."""
PLACES = ("site", "year", "zone")
_YIELD_TO_BY = (*PLACES, TREATMENT, "set", "agreement", "class")
"""Columns of the results whose place a `by` column of the same name takes."""

_DESIGN = ("genotype", "rep", "block", "row", "column", "plot", "se")


@dataclass(frozen=True)
class TrialPlots:
    """One trial's plots for one trait, in an order that does not depend on the file's."""

    label: str
    place: Mapping[str, str]
    """Those of its site, year and zone that it has."""
    table: pa.Table
    """`RESPONSE`, `genotype`, and the design's columns, marks and stage 1's columns that it fills.

    It holds nothing else, so that its hash changes only when the trial does.
    """
    start: int
    """Its first row in the subject's table."""


@dataclass(frozen=True)
class Subject:
    """What is analysed as one series."""

    labels: Mapping[str, str]
    """`trait`, then the level of each `by` column."""
    table: pa.Table
    """The plots table with `RESPONSE` for its traits, ordered trial by trial."""
    trials: tuple[TrialPlots, ...]
    controls: tuple[str, ...]
    description: TraitOptions

    @cached_property
    def treatments(self) -> list[str]:
        """The levels of the treatment, if the plots have that role."""
        has_role = TREATMENT_ROLE in self.table.column_names
        return labels_in(self.table[TREATMENT_ROLE]) if has_role else []

    def is_in_trials(self, labels: Sequence[str]) -> Bools:
        """Return which plots are in one of these trials."""
        return pc.is_in(self.table["trial"], pa.array(labels, pa.string())).to_numpy()

    def measured(self) -> pa.Table:
        """Return the plots that have a value, without fillers."""
        is_kept = pc.is_finite(self.table[RESPONSE])
        if FILLER in self.table.column_names:
            is_kept = pc.and_(is_kept, pc.is_null(self.table[FILLER]))
        return self.table.filter(is_kept)


def _controls_of(trials: Sequence[TrialPlots], plan: Plan) -> tuple[str, ...]:
    """Return the controls of a list. That of a single year has the year's own."""
    years = {trial.place.get("year", "") for trial in trials}
    of_year = plan.controls_by_year.get(years.pop()) if len(years) == 1 else None
    return of_year or plan.controls or ()


def reported_genotypes(table: pa.Table) -> list[str]:
    """Return the genotypes that are more than fillers."""
    if "entry_type" not in table.column_names:
        return labels_in(table["genotype"])
    is_entry = pc.not_equal(table["entry_type"], "filler").fill_null(True)
    return labels_in(table["genotype"].filter(is_entry))


def split(table: pa.Table, traits: Sequence[str], plan: Plan) -> Iterator[Subject]:
    """Yield a subject for each trait and each level of `by`."""
    treatment_columns = []
    if plan.columns.treatment is not None and TREATMENT not in plan.by:
        table = table.append_column(TREATMENT_ROLE, table[TREATMENT])
        treatment_columns = [TREATMENT, TREATMENT_ROLE]
    groups = list(_groups(table, plan.by))
    named_by_plan = {*term_columns(plan), *plan.by}
    unused_traits = [name for name in traits if name not in named_by_plan]
    for trait in traits:
        in_terms = sorted(_stage1_columns(for_trait(plan, trait)))
        trial_columns = [*_DESIGN, *treatment_columns, FILLER, EXCLUDED, *in_terms, RESPONSE]
        for levels, rows in groups:
            plots = _with_response(rows, trait, plan).drop_columns(unused_traits)
            plots, trials = _cut_into_trials(plots, trial_columns)
            labels = {"trait": trait, **levels}
            controls = _controls_of(trials, plan)
            yield Subject(labels, plots, trials, controls, description(plan, trait))


def _stage1_columns(plan: Plan) -> set[str]:
    """Return the columns that stage 1 uses, in the plan or in any of its strategies."""
    columns = set(term_columns(plan.stage1))
    strategies = plan.cv.strategies if plan.cv else {}
    for strategy in strategies.values():
        if strategy.stage1 is not None:
            columns.update(term_columns(strategy.stage1))
    return columns


def _with_response(plots: pa.Table, trait: str, plan: Plan) -> pa.Table:
    """Return the plots with the trait as `RESPONSE`, and with their marks."""
    response = plots[trait].to_numpy().astype(np.float64)
    is_excluded = is_set_aside(plots, plan.set_aside, trait)
    if "exclude" in plots.column_names:
        is_excluded |= plots["exclude"].fill_null(False).to_numpy()
    if is_excluded.any():
        response[is_excluded] = np.nan
        plots = plots.append_column(EXCLUDED, pc.if_else(is_excluded, True, None))
    plots = plots.append_column(RESPONSE, pa.array(response))
    if "entry_type" in plots.column_names:
        is_filler = pc.equal(plots["entry_type"], "filler")
        plots = plots.append_column(FILLER, pc.if_else(is_filler, True, None))
    return plots


def _cut_into_trials(
    plots: pa.Table, wanted: Sequence[str]
) -> tuple[pa.Table, tuple[TrialPlots, ...]]:
    """Return the plots sorted by trial and then by the `wanted` columns, and each trial's part."""
    columns = [name for name in dict.fromkeys(wanted) if name in plots.column_names]
    labels = labels_in(plots["trial"])
    trial_number = pc.index_in(plots["trial"], pa.array(labels))
    keys = plots.select([*columns, FILE, LINE]).add_column(0, "_trial", trial_number)
    plots = plots.take(pc.sort_indices(keys, [(name, "ascending") for name in keys.column_names]))

    sizes = np.bincount(trial_number.to_numpy())
    starts = np.cumsum(sizes) - sizes
    place_columns = [name for name in PLACES if name in plots.column_names]
    places = plots.select(place_columns).take(starts).to_pydict()
    design = plots.select(columns).combine_chunks()
    trials = []
    for number, label in enumerate(labels):
        start = int(starts[number])
        # A slice would be hashed with its parent's padding.
        part = design.take(np.arange(start, start + sizes[number]))
        empty = [name for name in columns if part[name].null_count == len(part)]
        part = part.drop_columns([name for name in empty if name != "genotype"])
        place = {name: places[name][number] for name in places if places[name][number] is not None}
        trials.append(TrialPlots(label, place, part, start))
    return plots, tuple(trials)


def _groups(table: pa.Table, by: Sequence[str]) -> Iterator[tuple[dict[str, str], pa.Table]]:
    """Yield each combination of the levels of `by` that occurs, with its plots."""
    if not by:
        yield {}, table
        return
    name, *others = by
    _check_by_column(table, name, others)
    for level in labels_in(table[name]):
        for levels, rows in _groups(table.filter(pc.equal(table[name], level)), others):
            yield {name: level, **levels}, rows


def _check_by_column(table: pa.Table, name: str, others: Sequence[str]) -> None:
    if name not in table.column_names or table[name].type != pa.string() or name in others:
        message = f"'by' needs a column of labels, named once; '{name}' is not."
        raise InputError(message, "BAD_PLAN", key="by")
    check_by_name(name, [result for result in TABLES.values() if not result.is_of_season])
    if table[name].null_count:
        first = table.filter(pc.is_null(table[name])).slice(0, 1).to_pylist()[0]
        message = (
            f"{first[FILE]}, line {first[LINE]}: "
            f"column '{name}' is empty, but 'by' needs it on every plot."
        )
        raise InputError(message, "MISSING_LABEL", line=first[LINE], column=name)


def check_by_name(name: str, results: Iterable[ResultTable]) -> None:
    """Refuse a `by` column whose name one of these tables needs for itself."""
    is_in_results = name == "trait" or any(name in result.columns for result in results)
    if is_in_results and name not in _YIELD_TO_BY:
        message = (
            f"'by' cannot use '{name}', which is also a column of the results. "
            "Copy it under another name."
        )
        raise InputError(message, "BAD_PLAN", key="by")


def labels_in(column: pa.ChunkedArray) -> list[str]:
    return sorted(pc.unique(column).drop_null().to_pylist(), key=natural)
