"""Entry numbers that start again in each trial, beside a column of the genotypes' real names."""

import json

import numpy as np

from stook._arrays import Ints
from stook._errors import InputError
from stook._notes import Note
from stook.readers.column import Column, count_groups, first_rows
from stook.readers.names import plain
from stook.readers.records import Records
from stook.readers.sheet import in_toml, quoted

_LEAST_DISTINCT_NAMES = 0.8
"""Sister lines share a pedigree, so distinct names for this share of the entries are enough."""
_MOST_SLIPS = 0.2
"""Fewer entries than this share with two names may be slips in the other column."""
_SHORT_NUMBER = r"|[-+]?\d{0,4}([.,]\d*)?|\d+[.,]\d+"
"""A measurement, or a number like the entries' own. Longer ones are a database's keys."""


def check_entry_numbers(plots: Records, header: str, names: Column, notes: list[Note]) -> None:
    """Ask which column is the genotype, if `names` matches the entries only within trials."""
    genotype = plots.labels["genotype"]
    genotype_header = plots.parts[0].roles.headers["genotype"]
    has_entry_header = plain(genotype_header).startswith("entry")
    is_numbered = has_entry_header or genotype.matches(r"\d+(\.0+)?").all()
    if not is_numbered or len(plots.labels["trial"].values) < 2:
        return
    rows = np.flatnonzero(~names.blank())
    if 2 * len(rows) < len(plots) or names.matches(_SHORT_NUMBER).all():
        return
    trial = plots.labels["trial"].codes[rows]
    number = genotype.codes[rows]
    name = names.codes[rows]
    if not _match_within_trials(trial, number, name):
        return
    names_per_number = np.bincount(number[first_rows([number, name], len(rows))])
    trials_per_number = np.bincount(number[first_rows([number, trial], len(rows))])
    reused = np.flatnonzero(names_per_number > 1)
    if not len(reused):
        return

    examples = rows[number == reused[0]]
    examples = examples[first_rows([names.codes[examples]], len(examples))[:2]]
    place, line = plots.where(examples)
    message = (
        f"Column '{genotype_header}' is taken as the genotype, but {len(reused)} of its entries "
        f"change their '{header}' between trials: "
        f"{genotype[examples[0]]} is {quoted(names.at(examples))} ({place}). "
        "If the numbers are reused, the list pools different genotypes. "
        f"Say which column names them: [columns] genotype = {in_toml(header)}, "
        f"or [columns] genotype = {in_toml(genotype_header)}."
    )
    if len(reused) >= _MOST_SLIPS * np.count_nonzero(trials_per_number > 1):
        facts = {"column": header, "candidates": json.dumps([header, genotype_header])}
        raise InputError(message, "AMBIGUOUS_COLUMN", role="genotype", line=line, **facts)
    notes.append(Note("warning", "entry_reused", message, line=line))


def _match_within_trials(trial: Ints, number: Ints, name: Ints) -> bool:
    """Return whether each entry of a trial has one name, which few of the others share."""
    entries = count_groups([trial, number], len(trial))
    if count_groups([trial, number, name], len(trial)) > entries:
        return False
    return count_groups([trial, name], len(trial)) >= _LEAST_DISTINCT_NAMES * entries
