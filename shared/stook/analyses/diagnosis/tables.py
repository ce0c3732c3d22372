"""What the series shows about each trial and mean, entered in stage 1's tables."""

from collections.abc import Mapping, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from stook.analyses.diagnosis.kinds import DOUBTS
from stook.analyses.publication.tables import NOTES
from stook.analyses.trial.tables import TRIAL_MEANS, TRIALS
from stook.model.codes import match
from stook.model.frame import Factor
from stook.pipeline.tables import FLAG, NUMBER, TEXT, ResultTable

MEAN_RESIDUALS = ResultTable(
    "mean_residuals",
    "Stage 2's residuals, for `trial_means`",
    {"trial": TEXT, "genotype": TEXT, "treatment": TEXT, "studentised": NUMBER, "outlier": FLAG},
)
TRIAL_AGREEMENTS = ResultTable(
    "trial_agreements",
    "Each trial's agreement with the rest, for `trials`",
    {"trial": TEXT, "agreement": NUMBER},
)
ADDITIONS = (MEAN_RESIDUALS, TRIAL_AGREEMENTS)
"""Stage 2 publishes these, and the results have their columns in other tables."""


def with_diagnosis(gathered: Mapping[str, pa.Table], labels: Sequence[str]) -> dict[str, pa.Table]:
    """Return the tables with the `ADDITIONS` in their places. `labels` name a series."""
    tables = dict(gathered)
    residuals = tables.pop(MEAN_RESIDUALS.name)
    agreements = tables.pop(TRIAL_AGREEMENTS.name)
    trial_keys = list(dict.fromkeys([*labels, "trial"]))
    mean_keys = list(dict.fromkeys([*trial_keys, "genotype", "treatment"]))
    tables[TRIAL_MEANS.name] = _filled(tables[TRIAL_MEANS.name], residuals, mean_keys)
    trials = _filled(tables[TRIALS.name], agreements, trial_keys)
    tables[TRIALS.name], tables[NOTES.name] = _with_doubts(trials, tables[NOTES.name], trial_keys)
    return tables


def _filled(table: pa.Table, addition: pa.Table, keys: list[str]) -> pa.Table:
    """Return the table with the addition's other columns, matched by the keys."""
    if not len(addition):
        return table
    added_codes = []
    table_codes = []
    for key in keys:
        both = pa.chunked_array([*addition[key].chunks, *table[key].chunks])
        codes = Factor.from_arrow(both).codes
        added_codes.append(codes[: len(addition)])
        table_codes.append(codes[len(addition) :])
    rows = match(added_codes, len(addition), table_codes, len(table))
    matched = addition.drop_columns(keys).take(pa.array(rows, mask=rows < 0))
    for name in matched.column_names:
        table = table.set_column(table.column_names.index(name), name, matched[name])
    return table


def _with_doubts(trials: pa.Table, notes: pa.Table, keys: list[str]) -> tuple[pa.Table, pa.Table]:
    """Give each doubted trial the status `warning`. A doubt of an excluded trial is no warning."""
    if not DOUBTS.intersection(pc.unique(notes["reason"]).to_pylist()):
        return trials, notes
    trial_rows = trials.select([*keys, "status", "reason"]).to_pylist()
    by_key = {tuple(row[key] for key in keys): row for row in trial_rows}
    note_rows = notes.to_pylist()
    for note in note_rows:
        if note["reason"] not in DOUBTS or note["level"] != "warning":
            continue
        trial = by_key[tuple(note[key] for key in keys)]
        if trial["status"] == "excluded":
            note["level"] = "info"
            continue
        trial["status"] = "warning"
        earlier = trial["reason"]
        trial["reason"] = f"{earlier} {note['message']}" if earlier else note["message"]
    trials = _rewritten(trials, trial_rows, ["status", "reason"])
    return trials, _rewritten(notes, note_rows, ["level"])


def _rewritten(
    table: pa.Table, rows: Sequence[Mapping[str, str | None]], names: Sequence[str]
) -> pa.Table:
    for name in names:
        column = pa.array([row[name] for row in rows], TEXT)
        table = table.set_column(table.column_names.index(name), name, column)
    return table
