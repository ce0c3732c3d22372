"""Traits that the plan's formulas make of the file's columns."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from stook._arrays import Bools, Floats
from stook._errors import InputError
from stook._notes import Note, listing
from stook.analyses.lines import Lines
from stook.analyses.traits.formula import Formula, evaluate, names_in, parse_formula
from stook.analyses.traits.options import TraitOptions
from stook.readers.names import find
from stook.readers.plots import FILE, LINE, ROLES

MAX_CHAIN = 20
"""Of formulas that each use the next."""


@dataclass(frozen=True)
class Formulas:
    """The plan's formulas, by their traits.

    In a formula, the name of another stands for its result, and its own name for the column.
    """

    by_trait: Mapping[str, Formula]

    @staticmethod
    def of(described: Mapping[str, TraitOptions]) -> "Formulas":
        by_trait = {}
        for trait, options in described.items():
            if options.formula is None:
                continue
            if trait in ROLES or trait.startswith("_") or not trait.strip():
                message = f"Stook keeps the name '{trait}' for itself. Give the formula another."
                raise InputError(message, "BAD_PLAN", key="trait")
            by_trait[trait] = parse_formula(options.formula)
        return Formulas(by_trait)

    def trait_named(self, name: str) -> str | None:
        """Return the trait with a formula that a name means, if it means one."""
        return find(name, self.by_trait)

    def in_order(self, wanted: Sequence[str]) -> list[str]:
        """Return these traits and those that they use, each after all that it needs."""
        ordered: list[str] = []

        def visit(trait: str, users: tuple[str, ...]) -> None:
            if trait in users:
                message = f"The formulas of {listing(users)} use each other in a circle."
                raise InputError(message, "BAD_PLAN", key="trait")
            if len(users) == MAX_CHAIN:
                message = f"The formula of {users[0]} rests on more than {MAX_CHAIN} in a row."
                raise InputError(message, "LIMIT_EXCEEDED", limit=MAX_CHAIN)
            if trait in ordered:
                return
            for other in self._other_formulas(trait).values():
                visit(other, (*users, trait))
            ordered.append(trait)

        for trait in wanted:
            visit(trait, ())
        return ordered

    def columns(self, wanted: Sequence[str]) -> list[str]:
        """Return the names of the file's columns that these traits are made of."""
        names = []
        for trait in self.in_order(wanted):
            formulas = self._other_formulas(trait)
            names += [name for name in names_in(self.by_trait[trait]) if name not in formulas]
        return list(dict.fromkeys(names))

    def values(
        self, wanted: Sequence[str], plots: pa.Table, column_named: Mapping[str, str]
    ) -> tuple[dict[str, Floats], list[Note]]:
        """Return each of these traits on the plots, and warnings of values that are lost."""
        results: dict[str, Floats] = {}
        notes: list[Note] = []
        for trait in self.in_order(wanted):
            formulas = self._other_formulas(trait)
            inputs = {}
            for name in names_in(self.by_trait[trait]):
                if name in formulas:
                    inputs[name] = results[formulas[name]]
                else:
                    inputs[name] = plots[column_named[name]].to_numpy()
            results[trait] = evaluate(self.by_trait[trait], inputs)
            _check_defined(trait, results[trait], inputs, plots)
            notes += _lost_values(trait, inputs, plots)
        return {trait: results[trait] for trait in wanted}, notes

    def _other_formulas(self, trait: str) -> dict[str, str]:
        """Return the traits that the names in a formula mean, where those are not columns."""
        meant = {name: self.trait_named(name) for name in names_in(self.by_trait[trait])}
        return {name: other for name, other in meant.items() if other and other != trait}


def _is_counted(plots: pa.Table) -> Bools:
    if "exclude" not in plots.column_names:
        return np.ones(len(plots), bool)
    return ~plots["exclude"].to_numpy()


def _check_defined(
    trait: str, result: Floats, inputs: Mapping[str, Floats], plots: pa.Table
) -> None:
    """Refuse a plot on which the formula divides by zero, or the like."""
    has_all_inputs = np.isfinite(list(inputs.values())).all(axis=0)
    undefined = np.flatnonzero(has_all_inputs & np.isnan(result) & _is_counted(plots))
    if not len(undefined):
        return
    row = int(undefined[0])
    line = plots[LINE][row].as_py()
    given = listing(f"{name} = {values[row]:g}" for name, values in inputs.items())
    message = (
        f"{plots[FILE][row]}, line {line}: the formula of {trait} has no value for {given}. "
        "Correct the plot, or empty its cell."
    )
    raise InputError(message, "BAD_VALUE", line=line, column=trait)


def _lost_values(trait: str, inputs: Mapping[str, Floats], plots: pa.Table) -> Iterator[Note]:
    """Warn of plots that have the formula's first column, usually the harvest, but lack another."""
    first, *others = inputs
    is_measured = np.isfinite(inputs[first]) & _is_counted(plots)
    for name in others:
        lacking = np.flatnonzero(is_measured & np.isnan(inputs[name]))
        if len(lacking):
            message = (
                f"{len(lacking):,} of the {is_measured.sum():,} plots with a value of '{first}' "
                f"have none of '{name}', and so have no {trait}. If one value of '{name}' holds "
                "for several plots, write it on each."
            )
            note = Note("warning", "formula_lacks_input", message, plots=tuple(lacking.tolist()))
            yield Lines(plots).added_to(note)
