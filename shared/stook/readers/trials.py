"""Giving every plot a genotype and a trial, and every trial one site, year and zone."""

from collections.abc import Collection

import numpy as np

from stook._arrays import Bools
from stook._errors import InputError
from stook._notes import Note, listing
from stook.readers.column import first_rows, groups
from stook.readers.plots import TREATMENT
from stook.readers.records import Records
from stook.readers.sheet import in_toml
from stook.readers.trial_names import trial_labels

_MOST_WITHOUT_GENOTYPE = 0.1
"""Up to this share of the values may lack a genotype by a slip. More is a fault of the file."""


def with_genotypes(records: Records, notes: list[Note]) -> Records:
    """Name the fillers that have no genotype, and leave out a few other values without one."""
    genotype = records.labels["genotype"]
    nameless = genotype.blank()
    if nameless.any() and "entry_type" in records.labels:
        fillers = nameless & records.labels["entry_type"].is_in(["filler"])
        records = records.relabelled(genotype=genotype.put(fillers, "filler"))
        nameless = nameless & ~fillers
    lost = nameless & records.has_value()
    if not lost.any():
        return records
    lost_to_analysis = lost & ~records.excluded()
    if lost_to_analysis.sum() > _MOST_WITHOUT_GENOTYPE * records.has_value().sum():
        raise _missing_label_error(records, "genotype", lost_to_analysis)
    place, line = records.where(lost)
    message = f"{place}: left out, as there is a value but no genotype."
    notes.append(Note("warning", "no_genotype", message, line=line))
    return records.take(~lost)


def with_trials(records: Records, used: Collection[str], notes: list[Note]) -> Records:
    """Return the records with a `trial` each. Rows with neither place nor value are left out."""
    records = _filled(records, "site", "trial", notes)
    records = _filled(records, "year", "trial", notes)
    for role in ("trial", "site", "year"):
        if role in records.labels:
            records = _without_blanks(records, role, notes)
    if "zone" in records.labels:
        records = _with_zones(records, notes)
    if any(TREATMENT in part.roles.headers for part in records.parts):
        records = _without_blanks(records, TREATMENT, notes)
    return records.relabelled(trial=trial_labels(records, used, notes))


def _with_zones(records: Records, notes: list[Note]) -> Records:
    """Return the records with a zone each: that of the site, or without sites of the trial."""
    holder = "site" if "site" in records.labels else "trial"
    records = _filled(records, "zone", holder, notes)
    records = _without_blanks(records, "zone", notes)
    if holder in records.labels:
        _check_one_zone_each(records, holder)
    return records


def _filled(records: Records, role: str, holder: str, notes: list[Note]) -> Records:
    """Fill the empty cells of `role` from the other plots of the same `holder`, if those agree."""
    if role not in records.labels or holder not in records.labels:
        return records
    column = records.labels[role]
    if not column.blank().any():
        return records
    holders = records.labels[holder]
    # Trial labels may recur from file to file; sites are the same everywhere.
    group, first = groups([holders, records.part] if holder == "trial" else [holders], len(records))
    known = np.flatnonzero(~column.blank() & ~holders.blank())
    one_row_per_label = known[first_rows([group[known], column.codes[known]], len(known))]
    has_one_label = np.bincount(group[one_row_per_label], minlength=len(first)) == 1
    fillable = column.blank() & has_one_label[group]
    if not fillable.any():
        return records
    place, line = records.where(fillable)
    message = (
        f"{place}: the {role} is empty, and is taken from the other plots of the same {holder}."
    )
    notes.append(Note("info", "label_filled", message, line=line))
    donor = np.zeros(len(first), np.int64)
    donor[group[one_row_per_label]] = one_row_per_label
    source = np.where(fillable, donor[group], np.arange(len(records)))
    return records.relabelled(**{role: column.take(source)})


def _without_blanks(records: Records, role: str, notes: list[Note]) -> Records:
    """Leave out the rows that lack a role's label, but refuse those with a value to analyse."""
    blank = records.labels[role].blank()
    if role == "trial":
        # A file without trial labels has its trials named for site and year, like any other.
        has_column = np.array([role in part.roles.headers for part in records.parts])
        blank = blank & has_column[records.part]
    if not blank.any():
        return records
    lost = blank & records.has_value() & ~records.excluded()
    if lost.any():
        raise _missing_label_error(records, role, lost)
    if blank.all():
        raise _missing_label_error(records, role, blank)
    place, line = records.where(blank)
    message = f"{place}: left out, as there is no {role} and no value to analyse."
    notes.append(Note("info", "no_trial", message, line=line))
    return records.take(~blank)


def _missing_label_error(records: Records, role: str, rows: Bools) -> InputError:
    place, line = records.where(rows)
    part = records.parts[records.part[np.argmax(rows)]]
    header = part.roles.headers.get(role)
    if header is None:
        other = next(other for other in records.parts if role in other.roles.headers)
        header = other.roles.headers[role]
        message = (
            f"{part.sheet.name} has no column for the {role}, "
            f"but {other.sheet.name} has '{header}'. Add one"
        )
    else:
        message = (
            f"{place}, column '{header}': there is a value but no {role}. "
            f"Write the {role} on every row"
        )
    if role != "genotype":
        message += f", or do without it: [input] ignore = [{in_toml(header)}]"
    return InputError(
        f"{message}.", "MISSING_LABEL", file=part.sheet.name, line=line, column=header
    )


def _check_one_zone_each(records: Records, holder: str) -> None:
    """Refuse a site or trial that is in several zones. The rarest zone is named first."""
    holders = records.labels[holder]
    zone = records.labels["zone"]
    pair, first = groups([holders, zone], len(records))
    first = first[~holders.blank()[first]]
    holder_of_pair = holders.codes[first]
    in_several_zones = np.bincount(holder_of_pair)[holder_of_pair] > 1
    if not in_several_zones.any():
        return
    example = first[in_several_zones][0]
    row_per_zone = first[holder_of_pair == holders.codes[example]]
    plots = np.bincount(pair)
    zones = []
    lines = []
    for row in sorted(row_per_zone, key=lambda row: plots[pair[row]])[:5]:
        place, line = records.where(np.flatnonzero(pair == pair[row])[:3])
        zones.append(f"'{zone[row]}' ({place})")
        lines.append(line)
    message = (
        f"The {holder} '{holders[example]}' is in more than one zone: {listing(zones)}. "
        f"Give each {holder} one zone."
    )
    raise InputError(message, "SITE_IN_TWO_ZONES", site=holders[example], line=lines[0])
