"""From files to the plots table. The package's docstring describes the stages."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from stook._errors import InputError
from stook._notes import Note
from stook.readers.accounting import account_for
from stook.readers.column import Column
from stook.readers.formats import open_sheets
from stook.readers.gather import gather
from stook.readers.labels import look_alikes, one_spelling_of_seasons
from stook.readers.measurements import one_value_each
from stook.readers.names import find
from stook.readers.part import Part, make_parts, no_such_column
from stook.readers.plants import on_plots
from stook.readers.plots import FILE, LINE, ROLES, InputFile, Plots, Request
from stook.readers.records import Records
from stook.readers.repeats import once_each, separate_files
from stook.readers.sheet import quoted
from stook.readers.traits import default_traits, named_traits
from stook.readers.trials import with_genotypes, with_trials
from stook.readers.variables import Variable, find_variables, is_reserved, lookup


def read_plots(sources: Sequence[InputFile | pa.Table], request: Request) -> Plots:
    """Return the plots of all the sources, with a note on all that was dropped or assumed."""
    if not sources:
        raise InputError("No plots were given.", "BAD_USAGE")
    notes: list[Note] = []
    sheets, hashes = open_sheets(sources, request, notes)
    parts = make_parts(sheets, request, notes)
    del sheets  # Their memory is needed for the records.

    variables = find_variables(parts)
    role_headers, used = _used_columns(request.used, parts, variables)
    named = named_traits(request.named_traits, parts, variables)
    numbers = [named[name] for name in request.numbers]
    unused = [variable for variable in variables if variable not in (*used.values(), *numbers)]
    if request.traits is None:
        traits = default_traits(parts, unused, notes, has_others=bool(numbers))
    else:
        traits = _distinct([named[name] for name in request.traits])
        _note_unused([variable for variable in unused if variable not in traits], notes)
    _note_renamed_traits(traits, notes)
    measured = _distinct([*traits, *numbers])
    measured_names = {variable.name for variable in measured}
    further = {name: variable for name, variable in used.items() if name not in measured_names}
    records = gather(parts, measured, further, notes)
    records = _fully_labelled(records, request, notes)
    records = one_value_each(records, request.input.repeats, notes)
    records = on_plots(records, notes)
    _note_unused_repeats_option(request, notes)
    unexplained = _unexplained(unused, records, request)
    is_genotype_planned = request.columns.genotype is not None
    account_for(records, unexplained, notes, is_genotype_planned)
    records = once_each(records, notes)
    return Plots(
        table=_table(records),
        traits=tuple(trait.name for trait in traits),
        columns=role_headers,
        notes=tuple(dict.fromkeys(notes)),
        hashes=hashes,
        forms={part.sheet.name: part.sheet.form for part in parts},
        names={name: variable.name for name, variable in named.items()},
    )


def _distinct(variables: Sequence[Variable]) -> list[Variable]:
    return list({variable.name: variable for variable in variables}.values())


def _used_columns(
    used: Sequence[str], parts: Sequence[Part], variables: Sequence[Variable]
) -> tuple[dict[str, str], dict[str, Variable]]:
    """Return each role's header as the plan spells it, and the further columns that it uses."""
    # The parts are taken backwards, so that the first part's header is the one that stands.
    role_columns = [pair for part in reversed(parts) for pair in part.roles.headers.items()]
    in_files = dict(role_columns)
    headers = {role: in_files[role] for role in ROLES if role in in_files}
    further = {}
    for name in used:
        if name in headers or name == "trial":
            continue
        is_role_header = any(name == header for _, header in role_columns)
        variable = None if is_role_header else lookup(name, variables)
        if variable is not None:
            _check_not_reserved(name)
            further[name] = variable
            continue
        role = next((role for role, header in role_columns if find(name, [header])), None)
        # A role can go by only one spelling of its header.
        if role is None or headers[role] in set(used) - {name}:
            known = [*headers, *headers.values(), *(variable.name for variable in variables)]
            raise no_such_column(name, "for the plan's terms or 'by'", list(dict.fromkeys(known)))
        headers[role] = name
    return headers, further


def _check_not_reserved(name: str) -> None:
    if is_reserved(name):
        message = (
            f"The plan uses column '{name}', but Stook keeps that name for itself. "
            "Give it another header."
        )
        raise InputError(message, "BAD_PLAN", column=name)


def _fully_labelled(records: Records, request: Request, notes: list[Note]) -> Records:
    """Return the records with a genotype and a trial on each row that has a value."""
    if "year" in records.labels:
        records = records.relabelled(year=one_spelling_of_seasons(records.labels["year"], notes))
    records = with_genotypes(records, notes)
    for role in ("genotype", "trial", "site", "zone", "year", "rep", "block", "treatment"):
        if role in records.labels:
            _note_look_alikes(records, role, notes)
    records = with_trials(records, request.used, notes)
    return separate_files(records, notes)


def _unexplained(unused: Sequence[Variable], records: Records, request: Request) -> list[Variable]:
    """Return the columns that might structure the plots without the model knowing."""
    # A default trait may really be a year or a rate of fertiliser, unless it is the only one.
    are_sure = request.traits is not None or len(records.traits) == 1
    sure_traits = records.traits if are_sure else []
    return [
        variable
        for variable in unused
        if variable not in sure_traits and not variable.is_declared_trait(records.parts)
    ]


def _note_unused(variables: Sequence[Variable], notes: list[Note]) -> None:
    if variables:
        headers = quoted((variable.header for variable in variables), 30)
        message = (
            f"Not used, as they have no role and are not among the traits asked for: {headers}."
        )
        notes.append(Note("info", "unused_columns", message))


def _note_renamed_traits(traits: Sequence[Variable], notes: list[Note]) -> None:
    for trait in traits:
        if trait.name.startswith("trait ") and trait.name != trait.header:
            message = (
                f"The trait '{trait.header}' is called '{trait.name}', "
                "as Stook uses the name itself."
            )
            notes.append(Note("info", "trait_renamed", message))


def _note_unused_repeats_option(request: Request, notes: list[Note]) -> None:
    if request.input.repeats is not None and not any(note.reason == "repeats" for note in notes):
        message = (
            "[input] repeats has no use: "
            "no plot that a number, position or block names has several values."
        )
        notes.append(Note("warning", "unused_option", message))


def _note_look_alikes(records: Records, role: str, notes: list[Note]) -> None:
    column = records.labels[role]
    alike = look_alikes(column, numbers=role != "genotype")
    if not alike:
        return
    example_rows = np.array([np.argmax(column.is_in([label])) for label in alike[0][:10]])
    place, line = records.where(example_rows)
    message = (
        f"The {role} labels {quoted(alike[0])} ({place}) look like one label. They are kept apart."
    )
    if len(alike) > 1:
        message += f" So too: {'; '.join(map(quoted, alike[1:50]))}."
    notes.append(Note("warning", "labels_alike", message, line=line))


def _table(records: Records) -> pa.Table:
    columns = {name: column.arrow() for name, column in records.labels.items()}
    if "entry_type" in columns:
        columns["entry_type"] = columns["entry_type"].fill_null("test")
    if "exclude" in columns:
        columns["exclude"] = columns["exclude"].is_valid()
    if records.se is not None:
        columns["se"] = pa.array(records.se, mask=np.isnan(records.se))
    for name, values in records.values.items():
        columns[name] = pa.array(values, mask=np.isnan(values))
    file_names = pa.array([part.sheet.name for part in records.parts])
    columns[FILE] = Column(records.part, file_names).arrow()
    columns[LINE] = records.lines(np.arange(len(records)))
    return pa.table(columns)
