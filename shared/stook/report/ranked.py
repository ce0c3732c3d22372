"""The ranked table, as text for a terminal."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import pyarrow as pa

from stook._labels import natural, printable

_MOST_ROWS = 60
_MOST_WARNINGS = 8
Row = dict[str, Any]


def ranked_text(table: Callable[[str], pa.Table], by: Sequence[str]) -> str:
    """Return a table for each trait and the first warnings; `table` gives a result table by name."""
    labels = ["trait", *by]
    means = _grouped(table("means").to_pylist(), labels)
    lines = []
    for key, trials in _grouped(table("trials").select([*labels, "status"]).to_pylist(), labels).items():
        levels = [f"{name} {level}" for name, level in zip(by, key[1:], strict=True)]
        lines += [*_section(", ".join([key[0], *levels]), means.get(key, []), trials, by), ""]
    notes = table("notes").select(["trait", "level", "message"]).to_pylist()
    several = len({key[0] for key in means}) > 1
    warnings = [
        f"{note['trait']}: {note['message']}" if several and note["trait"] else note["message"]
        for note in notes
        if note["level"] == "warning"
    ]
    lines += [f"Warning: {message}" for message in warnings[:_MOST_WARNINGS]]
    if len(warnings) > _MOST_WARNINGS:
        lines.append(f"{len(warnings) - _MOST_WARNINGS} more warnings are in notes.csv.")
    return "\n".join(map(printable, lines))


def _grouped(rows: list[Row], labels: list[str]) -> dict[tuple[str, ...], list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[name] for name in labels)].append(row)
    return groups


def _section(title: str, means: list[Row], trials: list[Row], by: Sequence[str]) -> Iterator[str]:
    statuses = Counter(trial["status"] for trial in trials)
    # Where the analysis is split by site or zone, that column holds the label and not a prediction's place.
    places = [name for name in ("zone", "site") if name not in by]
    overall = [row for row in means if all(row[name] is None for name in places)]
    overall.sort(key=lambda row: (row["rank"] or math.inf, natural(row["genotype"])))
    used = len(trials) - statuses["excluded"]
    excluded = f" ({statuses['excluded']} more excluded)" if statuses["excluded"] else ""
    if not overall:
        yield f"{title}: no means; see the warnings"
        return
    yield f"{title}: {overall[0]['kind']}s of {len(overall)} genotypes from {used} trial{'s' * (used != 1)}{excluded}"
    digits = _decimals(overall)
    zones: dict[str, dict[str, float | None]] = defaultdict(dict)
    for row in means:
        if "zone" in places and row["zone"] is not None and ("site" in by or row["site"] is None):
            zones[row["zone"]][row["genotype"]] = row["estimate"]
    shown = overall[:_MOST_ROWS]
    columns = [
        ("Rank", [_number(row["rank"], 0) for row in shown]),
        ("Genotype", [printable(row["genotype"]) for row in shown]),
        ("Mean", [_number(row["estimate"], digits) or "not estimable" for row in shown]),
        ("SE", [_number(row["se"], digits) for row in shown]),
        ("% of controls", [_number(row["percent_of_controls"], 1) for row in shown]),
        *((zone, [_number(at.get(row["genotype"]), digits) for row in shown]) for zone, at in zones.items()),
        ("Trials", [_number(row["trials"], 0) for row in shown]),
        ("Years", [_number(row["years"], 0) for row in shown]),
    ]
    padded = []
    for heading, cells in columns:
        if any(cells):
            width = max(map(len, [heading, *cells]))
            pad = str.ljust if heading == "Genotype" else str.rjust
            padded.append([pad(cell, width) for cell in [heading, *cells]])
    yield from ("  ".join(cells).rstrip() for cells in zip(*padded, strict=True))
    if len(overall) > len(shown):
        yield f"{len(overall) - len(shown)} more genotypes are in means.csv."


def _decimals(rows: list[Row]) -> int:
    """Return the decimals that give the largest mean five digits."""
    largest = max((abs(row["estimate"]) for row in rows if row["estimate"]), default=1.0)
    return max(0, 4 - math.floor(math.log10(largest)))


def _number(value: float | None, decimals: int) -> str:
    return "" if value is None else f"{value:.{decimals}f}"
