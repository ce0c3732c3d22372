"""What each column without a role does in the data, and a warning or refusal if that matters."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stook._arrays import Bools, Ints
from stook._errors import InputError
from stook._figures import figure
from stook._notes import Note
from stook.model.terms import quoted as in_term
from stook.readers.column import Column, count_groups, groups
from stook.readers.column_effects import Layout, Split, split_by
from stook.readers.entry_numbers import check_entry_numbers
from stook.readers.numbers import MISSING
from stook.readers.plots import TREATMENT
from stook.readers.records import Records
from stook.readers.several_values import ADVICE
from stook.readers.sheet import in_toml
from stook.readers.variables import Variable

_MOST_TRAITS = 8
"""The fullest traits stand for all in the search for an effect."""
_NUMBER = r"[-+]?[\d.,]+(e[-+]?\d+)?"
_MODELLED = (("rep",), ("block",), ("rep", "block"), ("row",), ("column",))
"""A column that only repeats one of these is no news."""
_MANY_REPEATS = 0.25
"""Up to this share of the plots may seem to be repeats by design, as those of controls do."""
_NEARLY_NONE = 0.02
"""This share of the plots may still seem to be repeats when a column is said to tell all apart."""


@dataclass(frozen=True)
class _Unused:
    """A column without a role, on the rows that are analysed."""

    variable: Variable
    cells: Column
    """Empty where missing."""

    @property
    def header(self) -> str:
        return self.variable.header

    @property
    def is_numbers(self) -> bool:
        return bool(self.cells.matches(f"|{_NUMBER}").all())


def account_for(
    records: Records, unused: Sequence[Variable], notes: list[Note], is_genotype_planned: bool
) -> None:
    """Warn of each unused column that structures the plots.

    Refuse one without which the plots make no sense.
    """
    analysed = records.has_value() & ~records.excluded() & ~records.labels["genotype"].blank()
    if not unused or not analysed.any():
        return
    plots = records.take(analysed)
    plots = plots.take(_has_fullest_trait(plots))
    layout = _layout(plots)
    repeats = _Repeats(plots)
    for variable in unused:
        cells = plots.column(variable.headers)
        if len(cells.values) < 2:
            continue
        is_missing = cells.matches(MISSING) & ~cells.matches("none")
        column = _Unused(variable, cells.put(is_missing, ""))
        is_trait = variable in plots.traits
        if not is_genotype_planned and not is_trait:
            check_entry_numbers(plots, column.header, column.cells, notes)
        split = _split(plots, layout, column)
        if repeats.are_told_apart_by(cells, is_trait, structures_plots=split is not None):
            raise _unknown_factor_error(plots, column, repeats.example())
        if split is not None:
            notes.append(_splits_plots_note(plots, column, split))


def _has_fullest_trait(plots: Records) -> Bools:
    """Return which rows have the trait with the most values in their trial.

    That counts each plot once, though its other traits may stand on rows of their own.
    """
    trial = plots.labels["trial"].codes
    has_value = [~np.isnan(values) for values in plots.values.values()]
    values_per_trial = [np.bincount(trial, has) for has in has_value]
    fullest = np.argmax(values_per_trial, axis=0)[trial]
    return np.logical_or.reduce([has & (fullest == index) for index, has in enumerate(has_value)])


def _layout(plots: Records) -> Layout:
    def within_trials(*roles: str) -> Ints:
        columns = [plots.labels[role] for role in ("trial", *roles) if role in plots.labels]
        return groups(columns, len(plots))[0].astype(np.intp)

    if not _has_treatment(plots):
        return Layout(within_trials(), within_trials("genotype"), within_trials("rep", "block"))
    entry = within_trials("genotype", TREATMENT)
    return Layout(within_trials(), entry, within_trials("rep", "block", TREATMENT))


def _has_treatment(plots: Records) -> bool:
    return any(TREATMENT in part.roles.headers for part in plots.parts)


def _split(plots: Records, layout: Layout, column: _Unused) -> Split | None:
    """Return how a column splits the genotypes' plots, if it does so in a way that matters."""
    cells = column.cells
    names_single_plots = 2 * len(cells.values) > len(plots) + 2
    if names_single_plots or _is_modelled(plots, layout, cells):
        return None
    # A gap in numbers is a value not taken. Beside words, or beside a lone 1, it is a level.
    skips_gaps = column.is_numbers and not cells.is_in(["", "1"]).all()
    rows = np.flatnonzero(~cells.blank()) if skips_gaps else np.arange(len(plots))
    if not len(rows):
        return None
    others = [trait.name for trait in plots.traits if trait != column.variable]
    others.sort(key=lambda name: np.count_nonzero(np.isnan(plots.values[name])))
    return split_by(
        level=cells.codes[rows].astype(np.intp),
        layout=Layout(layout.trial[rows], layout.entry[rows], layout.block[rows]),
        traits={name: plots.values[name][rows] for name in others[:_MOST_TRAITS]},
        is_numbers=column.is_numbers,
        needs_design=column.variable in plots.traits,
    )


def _is_modelled(plots: Records, layout: Layout, cells: Column) -> bool:
    """Return whether a column repeats a factor of the design, or remarks on whole replicates."""
    levels = count_groups([layout.trial, cells], len(plots))
    for roles in _MODELLED:
        if not all(role in plots.labels for role in roles):
            continue
        factor: list[Column | Ints] = [layout.trial, *(plots.labels[role] for role in roles)]
        factor_levels = count_groups(factor, len(plots))
        is_determined = count_groups([*factor, cells], len(plots)) == factor_levels
        is_remark = roles == ("rep",) and cells.blank().any() and not cells.is_in(["", "1"]).all()
        if is_determined and (levels == factor_levels or is_remark):
            return True
    return False


class _Repeats:
    """The groups of records that seem to be one plot, by all that the roles say of them."""

    def __init__(self, plots: Records) -> None:
        names = [name for name in plots.labels if name not in ("plot", "entry_type", "exclude")]
        has_positions = all(
            role in names and not plots.labels[role].blank().any() for role in ("row", "column")
        )
        if has_positions:
            names.remove("genotype")
        self._group, first = groups([plots.labels[name] for name in names], len(plots))
        self._repeats = len(plots) - len(first)
        self._trial = plots.labels["trial"].codes

    def are_told_apart_by(self, cells: Column, is_trait: bool, structures_plots: bool) -> bool:
        """Return whether many plots seem to be repeats, and a column of few levels parts most.

        It is then a site, year, replicate or treatment under an unknown header, and pooling over
        it would go unnoticed.
        """
        plots = len(cells)
        if self._repeats <= _MANY_REPEATS * plots:
            return False
        repeats_left = plots - count_groups([self._group, cells], plots)
        parts_all = repeats_left <= _NEARLY_NONE * plots
        parts_most = repeats_left <= self._repeats / 4
        # A measurement parts many repeats by chance, so a column without structure must part all.
        if not (parts_all or (parts_most and structures_plots)):
            return False
        levels = count_groups([self._trial, cells], plots)
        # A factor has about as many levels as it takes to part the repeats.
        allowance = 1 if is_trait else 4
        return levels <= plots / 4 and levels <= allowance * self._levels_needed()

    def _levels_needed(self) -> int:
        """Return the size of each trial's largest group, summed over the trials."""
        largest = np.zeros(self._trial.max() + 1, np.int64)
        np.maximum.at(largest, self._trial, np.bincount(self._group)[self._group])
        return int(largest.sum())

    def example(self) -> Ints:
        """Return the rows of the largest group."""
        return np.flatnonzero(self._group == np.argmax(np.bincount(self._group)))


def _unknown_factor_error(plots: Records, column: _Unused, example: Ints) -> InputError:
    header = column.header
    place, line = plots.where(example[:2])
    message = (
        f"Many plots seem to be recorded more than once ({place}), "
        f"and only column '{header}' tells them apart. "
        f"{_meanings(plots, column)}"
    )
    if (plots.has_plot_id() | plots.has_block())[example].all():
        message += f" If they are measurements of one plot, {ADVICE}."
    return InputError(message, "UNKNOWN_COLUMN_SEPARATES_PLOTS", line=line, column=header)


def _splits_plots_note(plots: Records, column: _Unused, split: Split) -> Note:
    trials = len(plots.labels["trial"].values)
    where = "" if trials == 1 else f" in {split.trials} of the {trials} trials"
    how = ", as a treatment does" if split.by_design else ""
    message = (
        f"Column '{column.header}' splits the plots of a genotype{where}{how}, "
        "but the model ignores it."
    )
    effect = split.effect
    if effect is not None:
        error = f", against a plot error of {figure(effect.error_sd)}" if effect.error_sd else ""
        message += f" Its levels differ by up to {figure(effect.range)} in {effect.trait}{error}."
    message += (
        " The list pools them, which widens the LSD and favours genotypes that had more of the "
        f"better level. {_meanings(plots, column)}"
    )
    return Note("warning", "column_splits_plots", message)


def _meanings(plots: Records, column: _Unused) -> str:
    """Return the plan's line for each thing that a column is likely to be."""
    name = in_toml(column.header)
    free = [role for role in ("site", "rep", "year", "block") if role not in plots.labels]
    # With replicates or blocks known, a further factor more likely parts trials than is either.
    is_blocked = "rep" in plots.labels or "block" in plots.labels
    roles = ["trial", *free] if is_blocked and "site" not in free else [*free, "trial"]
    if column.is_numbers:
        roles += [role for role in ("row", "column") if role not in plots.labels]
    role, *others = roles
    alternatives = f" (or {', '.join(others)})" if others else ""
    as_treatment = ""
    if not _has_treatment(plots):
        as_treatment = f"[columns] treatment = {name} for each genotype's response to it; "
    return (
        f"Say in the plan what it is: {as_treatment}by = [{name}] for a list at each level; "
        f"[stage1] fixed = [{in_toml(in_term(column.header))}] for one list adjusted for it; "
        f"[columns] {role} = {name}{alternatives} if that is its role; "
        f"or [input] ignore = [{name}] to pool."
    )
