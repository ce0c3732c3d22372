"""The result tables, cut into a part for each subject: a trait at one level of the plan's `by`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import pyarrow as pa

from stook.analyses.decisions.tables import DECISIONS, REVERSALS
from stook.analyses.plan import Plan, for_trait
from stook.analyses.publication.tables import FITS, NOTES
from stook.analyses.registry import TABLES
from stook.analyses.series.tables import (
    COMPARISONS,
    MEANS,
    MEANS_COVARIANCE,
    TREATMENT_COMPARISONS,
    TREATMENT_MEANS,
)
from stook.analyses.traits.options import Better
from stook.analyses.traits.tables import TRAITS
from stook.analyses.trial.tables import OMEGA, TRIALS
from stook.model.statement import Statement
from stook.pipeline.tables import ResultTable
from stook.report.rows import Rows
from stook.report.wording import decimals_for, percent

_TABLES_OF_ALL = (NOTES.name, DECISIONS.name, REVERSALS.name)
"""Those with rows that belong to no one trait."""
_TABLES_WITH_PLACES = (
    MEANS.name,
    MEANS_COVARIANCE.name,
    COMPARISONS.name,
    TREATMENT_MEANS.name,
    TREATMENT_COMPARISONS.name,
)
"""Those whose columns `zone` and `site` say where a prediction holds. Empty means overall."""


@dataclass(frozen=True)
class SubjectResults:
    """One subject's rows of each result table, as `results[MEANS]`."""

    trait: str
    levels: tuple[str, ...]
    """Those of the plan's `by` columns."""
    tables: Mapping[str, Rows]
    plan: Plan
    models: Mapping[str, Statement]
    """The chosen models, by their text in the tables. Only a run's own report has them."""

    @property
    def title(self) -> str:
        """ "yield, zone North", or the like."""
        return ", ".join([self.trait, *self.named_levels])

    @property
    def named_levels(self) -> list[str]:
        return [f"{name} {level}" for name, level in zip(self.plan.by, self.levels, strict=True)]

    def __getitem__(self, table: ResultTable) -> Rows:
        return self.tables[table.name]

    @cached_property
    def overall(self) -> Rows:
        """The genotypes' overall means, set by set, in order of rank."""
        means = self[MEANS].where(zone=None, site=None).sorted_by("rank")
        return means.sorted_by("set") if self.has_sets else means

    @cached_property
    def overall_comparison(self) -> Rows:
        """The row with the SED and LSD of the overall means."""
        return self[COMPARISONS].where(zone=None, site=None)

    @cached_property
    def has_sets(self) -> bool:
        """Whether the genotypes fall into sets that nothing connects."""
        means = self[MEANS]
        return "set" in means.table.column_names and len(set(means.texts("set"))) > 1

    def has(self, table: ResultTable, column: str) -> bool:
        """Return whether a column has values of its own.

        Earlier results may lack it, and a `by` column of its name takes its place.
        """
        rows = self[table]
        is_own = column in rows.table.column_names and column not in self.plan.by
        return is_own and rows.first(column) is not None

    @cached_property
    def treatments(self) -> list[str]:
        """Those that have means of their own, with the reference first."""
        means = self[TREATMENT_MEANS]
        levels = means.levels("treatment")
        return sorted(
            levels, key=lambda level: bool(means.where(treatment=level).having("response"))
        )

    @property
    def unit(self) -> str | None:
        return self[TRAITS].first("unit") if self.has(TRAITS, "unit") else None

    @property
    def better(self) -> Better | None:
        """Which way is better, if the plan describes the trait."""
        return self[TRAITS].first("better") if self.has(TRAITS, "better") else None

    @cached_property
    def used_trials(self) -> Rows:
        """The trials that were not excluded."""
        return self[TRIALS].excluding("status", "excluded")

    @cached_property
    def scale(self) -> str | None:
        """The name of the scale of the means, unless it is that of the data."""
        name = self.used_trials.first("scale")
        if name in (None, "original"):
            return None
        return name.replace("box-cox", "Box–Cox")

    @property
    def significance_level(self) -> str:
        """The plan's alpha, as in "5%"."""
        return percent(self.plan.alpha)

    @property
    def confidence(self) -> str:
        """The level of intervals, as in "95%"."""
        return percent(1 - self.plan.alpha)

    @cached_property
    def decimals(self) -> int:
        """The decimals of a mean: the plan's, or those that give an SED two digits."""
        if not self.scale and self.has(TRAITS, "decimals"):
            return self[TRAITS].first("decimals")
        return self._decimals_of_sed

    @property
    def error_decimals(self) -> int:
        """The decimals of a standard error or a difference, however few the plan gives a mean."""
        return max(self.decimals, self._decimals_of_sed)

    @cached_property
    def _decimals_of_sed(self) -> int:
        return decimals_for(self.overall.numbers("estimate"), self.overall_comparison.first("sed"))

    @property
    def level(self) -> str:
        """The column of means on the scale of the data: `median` if they were transformed."""
        return "median" if self.scale else "estimate"

    @cached_property
    def level_decimals(self) -> int:
        """The decimals of that column."""
        if self.has(TRAITS, "decimals"):
            return self[TRAITS].first("decimals")
        return decimals_for(self.overall.numbers("median")) if self.scale else self.decimals

    def unconverged_fits(self, stage: str) -> Rows:
        """Return the fits of a stage that were used although they did not converge."""
        return self[FITS].where(stage=stage, chosen=True, converged=False)


def plan_of_lists(by: Sequence[str], alpha: float) -> Plan:
    """Return a plan with the only two keys that a variety list reads.

    Stored results are listed with this, since a later Stook's plan may have keys unknown here.
    """
    return Plan.model_construct(by=tuple(by), alpha=alpha)


def split_results(
    tables: Mapping[str, pa.Table],
    plan: Plan,
    most: int,
    models: Mapping[str, Statement] | None = None,
) -> tuple[list[SubjectResults], int]:
    """Return the results of the first `most` subjects, and the number of all subjects."""
    # Results that an earlier Stook stored lack the later tables.
    labels_schema = {name: pa.string() for name in ("trait", *plan.by)}
    empty = {
        name: pa.schema(dict(table.columns) | labels_schema).empty_table()
        for name, table in TABLES.items()
    }
    tables = {**empty, **tables}
    rows_by_labels = {
        name: Rows(table).split(["trait", *plan.by])
        for name, table in tables.items()
        if name != OMEGA.name  # It is large, and nothing shows it.
    }
    subject_labels = list(rows_by_labels[TRIALS.name])
    subjects = []
    for labels in subject_labels[:most]:
        subject_tables = {}
        for name, parts in rows_by_labels.items():
            rows = _rows_about(labels, parts) if name in _TABLES_OF_ALL else parts.get(labels)
            if rows is None:
                rows = Rows(tables[name].slice(0, 0))
            if name in _TABLES_WITH_PLACES:
                rows = _without_places(rows, plan.by)
            subject_tables[name] = rows
        trait, *levels = labels
        of_trait = for_trait(plan, trait)
        subjects.append(
            SubjectResults(trait, tuple(levels), subject_tables, of_trait, models or {})
        )
    return subjects, len(subject_labels)


def by_levels(subjects: Sequence[SubjectResults]) -> list[list[SubjectResults]]:
    """Return the traits at each level of `by`."""
    traits: dict[tuple[str, ...], list[SubjectResults]] = {}
    for results in subjects:
        traits.setdefault(results.levels, []).append(results)
    return list(traits.values())


def _rows_about(
    subject: Sequence[str], parts: Mapping[tuple[str | None, ...], Rows]
) -> Rows | None:
    """Return a subject's rows. One without a trait, or without a level, holds for every one."""
    relevant = []
    for labels, rows in parts.items():
        pairs = zip(labels, subject, strict=True)
        if all(label in (None, wanted) for label, wanted in pairs):
            relevant.append(rows.table)
    return Rows(pa.concat_tables(relevant)) if relevant else None


def _without_places(rows: Rows, by: Sequence[str]) -> Rows:
    """Empty `zone` or `site` if `by` names it: it then labels the subject, not a prediction."""
    table = rows.table
    for name in {"zone", "site"}.intersection(by, table.column_names):
        empty = pa.nulls(len(table), pa.string())
        table = table.set_column(table.column_names.index(name), name, empty)
    return Rows(table)
