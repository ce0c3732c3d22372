"""Two analyses' published rows side by side: which varieties and verdicts moved."""

import asyncio
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
from pydantic import BaseModel, Field

from stook.analyses.decisions.options import VERDICT
from stook.analyses.decisions.tables import DECISIONS
from stook.pipeline.blobs import Blobs
from stook_services.contracts.queue_pb2 import Record
from stook_services.web.reading import read_table

MOST_CHANGES = 2000
_ROUNDING = 1e-9
"""Means that agree to this share are the same: another processor may have fitted one of them."""


class Standing(BaseModel):
    """A variety's place in a list."""

    mean: float | None = Field(description="Of a transformed trait, the `median`, in its own unit.")
    rank: int | None


class Move(BaseModel):
    """A variety whose overall mean or rank differs. A side is null where it is not listed."""

    labels: dict[str, str] = Field(description="The trait, and the level of each `by` column.")
    genotype: str
    before: Standing | None
    after: Standing | None


class Verdict(BaseModel):
    """Whether a variety meets all the rules."""

    met: bool
    reason: str | None = Field(description="The rules that it fails.")


class Turn(BaseModel):
    """A variety whose verdict differs. A side is null where it has none."""

    labels: dict[str, str]
    genotype: str
    before: Verdict | None
    after: Verdict | None


class Changes(BaseModel):
    """Each list is cut to 2,000. The counts are of the whole."""

    moves: list[Move] = Field(description="The largest changes of rank first.")
    move_count: int
    rank_change_count: int
    turns: list[Turn]
    turn_count: int
    has_verdicts: bool = Field(description="Whether either plan has rules.")


class _Key(NamedTuple):
    labels: tuple[tuple[str, str], ...]
    genotype: str


async def changes_between(blobs: Blobs, earlier: Record, later: Record) -> Changes:
    """Compare the tables `means` and `decisions` of two analyses."""
    means = []
    verdicts = []
    for record in (earlier, later):
        means.append(await asyncio.to_thread(_overall, await read_table(blobs, record, "means")))
        verdicts.append(await _verdicts(blobs, record))
    moves = await asyncio.to_thread(sorted, _moves(*means), key=_ranks_moved, reverse=True)
    turns = list(_turns(*verdicts))
    return Changes(
        moves=moves[:MOST_CHANGES],
        move_count=len(moves),
        rank_change_count=sum(_ranks_moved(move) > 0 for move in moves),
        turns=turns[:MOST_CHANGES],
        turn_count=len(turns),
        has_verdicts=any(verdicts),
    )


def _overall(means: pa.Table) -> dict[_Key, Standing]:
    labels = _labels_before("genotype", means)
    for place in {"zone", "site"}.difference(labels):
        means = means.filter(pc.is_null(means[place]))
    rows = _keyed(means, labels, "estimate", "median", "rank")
    transformed = {key.labels for key, row in rows.items() if row["median"] is not None}
    standings = {}
    for key, row in rows.items():
        mean = row["median"] if key.labels in transformed else row["estimate"]
        standings[key] = Standing(mean=mean, rank=row["rank"])
    return standings


async def _verdicts(blobs: Blobs, record: Record) -> dict[_Key, Verdict]:
    if DECISIONS.file_name not in record.analysis.files:
        return {}
    decisions = await read_table(blobs, record, DECISIONS.name)
    verdicts = decisions.filter(pc.equal(decisions["rule"], VERDICT))
    rows = _keyed(verdicts, _labels_before("rule", decisions), "met", "reason")
    return {key: Verdict(met=row["met"], reason=row["reason"]) for key, row in rows.items()}


def _labels_before(first_own_column: str, table: pa.Table) -> list[str]:
    """Return `trait` and the `by` columns, with which every table starts."""
    return table.column_names[: table.column_names.index(first_own_column)]


def _keyed(table: pa.Table, labels: list[str], *values: str) -> dict[_Key, dict[str, Any]]:
    keyed = {}
    for row in table.select([*labels, "genotype", *values]).to_pylist():
        levels = tuple((name, row[name]) for name in labels if row[name])
        keyed[_Key(levels, row["genotype"])] = row
    return keyed


def _moves(earlier: Mapping[_Key, Standing], later: Mapping[_Key, Standing]) -> Iterator[Move]:
    for key in {**later, **earlier}:
        before = earlier.get(key)
        after = later.get(key)
        if not _is_same(before, after):
            yield Move(labels=dict(key.labels), genotype=key.genotype, before=before, after=after)


def _is_same(before: Standing | None, after: Standing | None) -> bool:
    if before is None or after is None or before.mean is None or after.mean is None:
        return before == after
    return before.rank == after.rank and math.isclose(before.mean, after.mean, rel_tol=_ROUNDING)


def _ranks_moved(move: Move) -> float:
    """Return by how many places a variety moved. Gaining or losing a rank counts most."""
    before = move.before.rank if move.before else None
    after = move.after.rank if move.after else None
    if before is None or after is None:
        return 0 if before == after else math.inf
    return abs(after - before)


def _turns(earlier: Mapping[_Key, Verdict], later: Mapping[_Key, Verdict]) -> Iterator[Turn]:
    for key in {**later, **earlier}:
        before = earlier.get(key)
        after = later.get(key)
        if before is None or after is None or before.met != after.met:
            yield Turn(labels=dict(key.labels), genotype=key.genotype, before=before, after=after)
