"""Drawing a network of trials from the model that Stook fits, and writing its tables.

One generator gives all the random numbers, so the order of the draws is part of the result.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from stook._arrays import Floats
from stook._errors import InputError, StookError
from stook.simulation.design import FieldPlan, draw_field_plan
from stook.simulation.effects import TrueValues, draw_deviations, draw_dosages, draw_true_values
from stook.simulation.settings import Settings

_FIRST_YEAR = 2021


@dataclass(frozen=True)
class Network:
    """The plots, and what an analysis of them should find."""

    plots: pa.Table
    truth: pa.Table
    """trait, genotype, zone (empty overall) and value, the mean of all possible sites and years.

    With treatments, the overall rows are followed by those under each `treatment`.
    """
    markers: pa.Table | None
    """A row for each marker, a column of dosages for each genotype."""
    marker_effects: pa.Table | None


def simulate_network(settings: Settings) -> Network:
    """Return a network, the same for the same settings."""
    rng = np.random.default_rng(settings.seed)
    plan = draw_field_plan(settings, rng)
    dosages = draw_dosages(settings, rng)
    genotypes = _labels("V", settings.genotypes, digits=4)
    zones = _labels("Z", settings.zones, digits=1)
    markers = _labels("M", settings.markers, digits=4)

    columns = _design_columns(settings, plan, genotypes, zones)
    truth_tables = []
    effect_tables = []
    for number in range(1, settings.traits + 1):
        trait = "yield" if number == 1 else f"trait{number}"
        true = draw_true_values(settings, dosages, rng)
        values = true.by_zone[plan.genotype, plan.zone] + draw_deviations(settings, plan, rng)
        values += true.by_treatment[plan.genotype, plan.treatment]
        is_lost = rng.random(len(values)) < settings.missing
        columns[trait] = pa.array(values.round(3), mask=is_lost)
        truth_tables.append(_truth_table(trait, genotypes, None, true.by_zone.mean(axis=1)))
        if settings.zones > 1:
            for index, zone in enumerate(zones.to_pylist()):
                truth_tables.append(_truth_table(trait, genotypes, zone, true.by_zone[:, index]))
        if settings.treatments > 1:
            truth_tables += _truth_by_treatment(trait, genotypes, true, settings.treatments)
        effect_tables.append(_effect_table(trait, markers, true.marker_effects))

    plots = pa.table(columns)
    truth = pa.concat_tables(truth_tables, promote_options="default")
    if not settings.markers:
        return Network(plots, truth, markers=None, marker_effects=None)
    marker_table = pa.table([markers, *dosages], names=["marker", *genotypes.to_pylist()])
    return Network(plots, truth, marker_table, pa.concat_tables(effect_tables))


def write_network(
    network: Network, folder: Path, further: dict[str, bytes] | None = None
) -> list[str]:
    """Write the tables and any further files, replacing no other content. Return the names."""
    files = {}
    for name, table in vars(network).items():
        if table is not None:
            files[f"{name}.csv"] = as_csv(table)
    files |= further or {}
    _check_nothing_is_replaced(folder, files)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, data in files.items():
            (folder / name).write_bytes(data)
    except OSError as error:
        message = f"{folder} cannot be written: {error.strerror}."
        raise StookError(message, "WRITE_FAILED", folder=folder) from None
    return list(files)


def treatment_labels(count: int) -> list[str]:
    """Return the treatments from the least input to the most."""
    if count == 2:
        return ["untreated", "treated"]
    return [f"T{number}" for number in range(1, count + 1)]


def _labels(prefix: str, count: int, digits: int) -> pa.Array:
    return pa.array([f"{prefix}{number:0{digits}}" for number in range(1, count + 1)], pa.string())


def _design_columns(
    settings: Settings, plan: FieldPlan, genotypes: pa.Array, zones: pa.Array
) -> dict[str, pa.Array]:
    """Return the columns of the plots that come before the traits."""
    columns = {}
    if settings.zones > 1:
        columns["zone"] = zones.take(plan.zone)
    columns["site"] = _labels("S", settings.sites, digits=3).take(plan.site)
    if settings.years > 1:
        columns["year"] = pa.array(_FIRST_YEAR + plan.year)
    columns["rep"] = pa.array(plan.rep + 1)
    if settings.block_size:
        columns["block"] = pa.array(plan.block + 1)
    columns["row"] = pa.array(plan.row + 1)
    columns["column"] = pa.array(plan.column + 1)
    if settings.treatments > 1:
        columns["treatment"] = pa.array(treatment_labels(settings.treatments)).take(plan.treatment)
    columns["genotype"] = genotypes.take(plan.genotype)
    if settings.controls:
        is_control = plan.genotype < settings.controls
        columns["entry_type"] = pa.array(["test", "check"]).take(is_control.astype(np.int8))
    return columns


def _truth_table(trait: str, genotypes: pa.Array, zone: str | None, values: Floats) -> pa.Table:
    columns = {
        "trait": [trait] * len(genotypes),
        "genotype": genotypes,
        "zone": pa.array([zone] * len(genotypes), pa.string()),
        "value": values,
    }
    return pa.table(columns)


def _truth_by_treatment(
    trait: str, genotypes: pa.Array, true: TrueValues, count: int
) -> Iterator[pa.Table]:
    overall = true.by_zone.mean(axis=1)
    for index, treatment in enumerate(treatment_labels(count)):
        table = _truth_table(trait, genotypes, None, overall + true.by_treatment[:, index])
        yield table.append_column("treatment", pa.repeat(treatment, len(table)))


def _effect_table(trait: str, markers: pa.Array, effects: Floats) -> pa.Table:
    return pa.table({"trait": [trait] * len(markers), "marker": markers, "effect": effects})


def as_csv(table: pa.Table) -> bytes:
    """Return the bytes of a CSV file."""
    # Arrow would quote the header, so that is written here.
    header = ",".join(table.column_names) + "\n"
    body = pa.BufferOutputStream()
    csv.write_csv(table, body, csv.WriteOptions(include_header=False, quoting_style="none"))
    return header.encode() + body.getvalue().to_pybytes()


def _check_nothing_is_replaced(folder: Path, files: dict[str, bytes]) -> None:
    """Refuse a folder that has something else under one of the files' names."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; give a folder.", "BAD_OUT", folder=folder)
    for name, data in files.items():
        path = folder / name
        is_identical = path.is_file() and path.read_bytes() == data
        if path.exists() and not is_identical:
            message = f"{path} exists, and would be replaced. Choose another folder."
            raise InputError(message, "BAD_OUT")
