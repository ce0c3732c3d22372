"""The variety list as a DataFrame, and as a notebook shows it. `plan` is that of the manifest."""

from collections.abc import Mapping
from html import escape
from typing import Any

import pandas as pd
import pyarrow as pa

from stook._errors import InputError
from stook._notes import listing
from stook.analyses.series.report.variety_list import cautions, variety_list
from stook.analyses.subject_results import SubjectResults, plan_of_lists, split_results
from stook.analyses.trial.tables import TRIALS
from stook.report.rows import Rows

_MOST_LISTS = 5
_MOST_ROWS = 30
_MOST_NAMED_LISTS = 20
_WHOLE_NUMBERS = ("Set", "Rank", "Trials", "Years", "Plots", "Note")


def chosen_subject(
    tables: Mapping[str, pa.Table],
    plan: Mapping[str, Any],
    trait: str | None,
    by: Mapping[str, str],
) -> SubjectResults:
    """Return the results of the one subject that a trait and some levels of `by` pick out."""
    wanted = {name: str(level) for name, level in by.items()}
    if trait is not None:
        wanted["trait"] = trait
    names = ["trait", *plan["by"]]
    choices = [dict(zip(names, key, strict=True)) for key in Rows(tables[TRIALS.name]).split(names)]
    matching = [index for index, labels in enumerate(choices) if wanted.items() <= labels.items()]
    if len(matching) != 1:
        cause = "That fits several variety lists" if matching else "There is no such variety list"
        lists = listing(map(_in_words, choices), _MOST_NAMED_LISTS)
        raise InputError(f"{cause}. There are lists for {lists}.", "BAD_USAGE")
    (index,) = matching
    subjects, _ = split_results(tables, plan_of_lists(plan["by"], plan["alpha"]), most=index + 1)
    return subjects[index]


def list_frame(results: SubjectResults) -> pd.DataFrame:
    """Return the list at full precision. A column in a group is named as `Mean by zone: North`."""
    table = variety_list(results)
    columns = {}
    for column in table.columns:
        name = f"{column.group}: {column.heading}" if column.group else column.heading
        columns[name] = column.values
    if any(table.marks):
        columns["Mark"] = list(table.marks)
    types = {name: "Int64" for name in _WHOLE_NUMBERS if name in columns}
    return pd.DataFrame(columns).astype(types)


def lists_html(tables: Mapping[str, pa.Table], plan: Mapping[str, Any]) -> str:
    """Return the first lists, each under its warnings."""
    subjects, count = split_results(tables, plan_of_lists(plan["by"], plan["alpha"]), _MOST_LISTS)
    parts = []
    for results in subjects:
        parts.append(f"<h4>{escape(results.title)}</h4>")
        parts += [f"<p><strong>{escape(words)}</strong></p>" for words in cautions(results)]
        parts.append(list_frame(results).to_html(index=False, max_rows=_MOST_ROWS, na_rep=""))
    further = count - len(subjects)
    if further:
        parts.append(f"<p>And {further:,} more lists: see <code>variety_list</code>.</p>")
    return "\n".join(parts)


def _in_words(labels: Mapping[str, str]) -> str:
    return ", ".join(f"{name} '{level}'" for name, level in labels.items())
