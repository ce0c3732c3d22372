"""A trial's plots, and those of them that its fit uses, made ready for it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stook._arrays import Bools, Floats, Ints
from stook._errors import FitError
from stook.analyses.trial.entries import Entries
from stook.analyses.trial.field import Field, find_field
from stook.analyses.trial.glmm import Counts
from stook.analyses.trial.journal import Journal, counted
from stook.analyses.trial.options import PlannedTerms, TrialOptions, planned_terms
from stook.analyses.trial.positions import position_columns
from stook.analyses.trial.problem import FILLERS
from stook.analyses.trial.scale import Scale
from stook.analyses.trial.terms import GENOTYPE
from stook.model.frame import Column, Factor, Frame
from stook.model.structures.relationship import Relationship

FILLER = "_filler"
EXCLUDED = "_excluded"
_ROUNDING = 1e-12
"""Values whose range is within this share of their size are all the same."""


@dataclass(frozen=True, eq=False)
class Trial:
    """Every plot of a trial, with what the plan asks for."""

    label: str
    frame: Frame
    values: Floats
    """NaN if missing or excluded."""
    options: TrialOptions
    scale: Scale
    relationships: Mapping[str, Relationship]
    gross_plots: tuple[int, ...] = ()
    """The plots to remove before any fit, as their values are far from the whole trial's."""

    @cached_property
    def planned(self) -> PlannedTerms:
        return planned_terms(self.options)

    def marked(self, column: str) -> Bools:
        """Return which plots have the mark `FILLER` or `EXCLUDED`."""
        if column not in self.frame:
            return np.zeros(self.frame.size, bool)
        return self.frame.factor(column).codes >= 0


@dataclass(frozen=True, eq=False)
class Sample:
    """The plots that are fitted."""

    plots: Ints
    """Their rows in the trial's table."""
    frame: Frame
    observed: Floats
    """On the scale of the data; proportions for a binomial trait."""
    y: Floats
    """On the scale of the analysis."""
    counts: Counts | None
    tested: Bools
    """For each entry, whether it is more than a filler."""
    entries: Entries
    field: Field | None
    has_altered_positions: bool
    """Whether the model's positions are other than the table's."""

    @property
    def genotype(self) -> Factor:
        return self.frame.factor(GENOTYPE)

    @cached_property
    def replication(self) -> Ints:
        """The number of plots of each entry."""
        return np.bincount(self.entries.of_plot)

    @property
    def is_replicated(self) -> bool:
        """Whether any entry has several plots."""
        return bool(self.replication.max() > 1)

    def entry_names(self, codes: Ints) -> list[str]:
        return [self.entries.names[code] for code in codes]


def sample_of(trial: Trial, plots: Ints, journal: Journal) -> Sample:
    """Return these plots, or raise a `FitError` if they cannot be analysed."""
    if not len(plots):
        raise FitError("it has no values", "NO_DATA")
    frame = trial.frame if len(plots) == trial.frame.size else trial.frame.take(plots)
    entries = Entries.of(frame)
    is_filler = trial.marked(FILLER)[plots]
    tested = np.bincount(entries.of_plot, ~is_filler) > 0
    if not tested.any():
        raise FitError("only its fillers have values", "NO_DATA")

    observed = trial.values[plots]
    if trial.options.family == "gaussian":
        counts = None
        y = trial.scale.transformed(observed)
    else:
        counts = _counts_of(trial, frame, observed, journal)
        observed = counts.observed
        y = counts.empirical_link
    varies = np.ptp(observed) > _ROUNDING * np.abs(observed).max()
    if len(plots) > 1 and not varies:
        raise FitError(f"all its values are {observed[0]:g}", "CONSTANT")

    field = find_field(frame)
    positions: dict[str, Column] = {}
    if field is not None:
        positions = position_columns(frame, field, trial.planned, trial.options, journal)
    if not tested.all():
        filler_codes = np.where(tested[entries.of_plot], -1, entries.of_plot)
        frame = frame.adding({FILLERS: Factor(filler_codes, entries.names)})
    frame = frame.adding(positions)
    return Sample(plots, frame, observed, y, counts, tested, entries, field, bool(positions))


def _counts_of(trial: Trial, frame: Frame, values: Floats, journal: Journal) -> Counts:
    """Return the values as counts, or raise a `FitError` if some are not."""
    total = trial.planned.total
    if total is None:
        counts = Counts(values, None)
        allowed = "whole numbers from 0 up"
    else:
        counts = Counts(values, frame.numbers(total.columns[0]))
        allowed = f"whole numbers from 0 to their {total}"
    impossible = counts.impossible
    if impossible.any():
        clause = f"it has {counted(impossible, 'value')} outside the {allowed}"
        journal.note("info", "not_a_count", clause, impossible)
        raise FitError(f"its values are not all {allowed}", "NOT_A_COUNT")
    return counts
