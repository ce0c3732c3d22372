"""Reading the plots with the traits that the plan chooses, describes or makes by a formula."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from stook._errors import InputError
from stook._notes import Note
from stook.analyses.plan import Plan, term_columns
from stook.analyses.traits.derived import Formulas
from stook.readers.names import role_of
from stook.readers.plots import InputFile, Plots, Request
from stook.readers.read import read_plots


def read_traits(sources: Sequence[InputFile | pa.Table], plan: Plan) -> tuple[Plots, Plan]:
    """Return the plots, and the plan with each trait under its name in the results.

    Without `traits`, those that the plan describes come first, and a column that a formula uses is
    no trait unless it is described too.
    """
    formulas = Formulas.of(plan.trait)
    chosen = tuple(plan.trait) if plan.traits is None else plan.traits
    in_rules = [rule.trait for rule in plan.rules or ()]
    set_aside = [plot.trait for plot in plan.set_aside if plot.trait is not None]
    mentioned = [*chosen, *plan.trait, *in_rules, *set_aside]
    derived = {name: trait for name in mentioned if (trait := formulas.trait_named(name))}

    wanted_formulas = [derived[name] for name in chosen if name in derived]
    measured = tuple(name for name in chosen if name not in derived)
    inputs = formulas.columns(wanted_formulas)
    used = (*term_columns(plan), *plan.by)
    request = Request(
        plan.columns,
        plan.input,
        traits=None if plan.traits is None else measured,
        used=used,
        numbers=(*measured, *inputs),
        mentioned=tuple(name for name in mentioned if name not in derived),
    )
    try:
        plots = read_plots(sources, request)
    except InputError as error:
        if error.reason != "UNKNOWN_TRAIT" or error.facts["trait"] not in inputs:
            raise
        message = f"A formula needs a column. {error.message.replace('The trait ', '', 1)}"
        raise InputError(message, "NO_SUCH_COLUMN", column=error.facts["trait"]) from None

    trait_named = plots.names | derived
    by_default = plots.traits if plan.traits is None else ()
    traits = tuple(dict.fromkeys([*(trait_named[name] for name in chosen), *by_default]))
    if wanted_formulas:
        plots = _with_formulas(plots, formulas, wanted_formulas)
    spent = {plots.names[name] for name in inputs} - {*traits, *used}
    notes = (*plots.notes, *_lost_roles(inputs, plots))
    plots = replace(
        plots, table=plots.table.drop_columns(sorted(spent)), traits=traits, notes=notes
    )
    return plots, _in_result_names(plan, trait_named)


def _lost_roles(inputs: Sequence[str], plots: Plots) -> Iterator[Note]:
    """Warn of a formula's column that would otherwise have been part of the design."""
    for name in inputs:
        role = role_of(name)
        if role is not None and role not in plots.columns:
            message = (
                f"Column '{name}' is read as numbers for a formula, and so is not taken as the "
                f"{role}. If it is both, copy it under another header for the formula."
            )
            yield Note("warning", "role_lost", message)


def _with_formulas(plots: Plots, formulas: Formulas, wanted: Sequence[str]) -> Plots:
    table = plots.table
    if "se" in table.column_names:
        message = (
            f"The formula of {wanted[0]} cannot apply to means with standard errors, which it "
            "would leave as they are. Convert both in the file."
        )
        raise InputError(message, "BAD_PLAN", key="trait")
    values, notes = formulas.values(wanted, table, plots.names)
    for trait, numbers in values.items():
        if trait in table.column_names:
            table = table.drop_columns(trait)
        table = table.append_column(trait, pa.array(numbers, mask=np.isnan(numbers)))
    return replace(plots, table=table, notes=(*plots.notes, *notes))


def _in_result_names(plan: Plan, trait_named: Mapping[str, str]) -> Plan:
    described = {}
    for name, options in plan.trait.items():
        if trait_named[name] in described:
            message = f"The plan describes the trait '{trait_named[name]}' twice."
            raise InputError(message, "BAD_PLAN", key="trait")
        described[trait_named[name]] = options

    rules = None
    if plan.rules is not None:
        rules = tuple(
            rule.model_copy(update={"trait": trait_named[rule.trait]}) for rule in plan.rules
        )
    set_aside = tuple(
        plot if plot.trait is None else plot.model_copy(update={"trait": trait_named[plot.trait]})
        for plot in plan.set_aside
    )
    return plan.model_copy(update={"trait": described, "rules": rules, "set_aside": set_aside})
