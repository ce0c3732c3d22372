"""Laying out the analysis of stability, and its main task: the measures, AMMI and GGE."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stook._errors import FitError, InputError
from stook._notes import Note
from stook.analyses.series.data import GENOTYPE, TRIAL, Series, crossed, recoded
from stook.analyses.series.over_treatments import Averaged, over_treatments
from stook.analyses.series.tasks.inputs import FittedTrials
from stook.analyses.series.tasks.stages import SeriesTasks
from stook.analyses.series.weights import difference_variance
from stook.analyses.stability.axes import CellError
from stook.analyses.stability.bilinear import gge
from stook.analyses.stability.cross_validation import Replicates
from stook.analyses.stability.empty_cells import completed
from stook.analyses.stability.measures import measures
from stook.analyses.stability.tasks.ammi import AxisRule, ammi_tables
from stook.analyses.stability.tasks.cells import Cells, cells_of
from stook.analyses.stability.tasks.rows import axis_rows, measure_rows, score_rows
from stook.analyses.stability.tasks.shukla import FitShukla, shukla
from stook.analyses.stability.two_way import additive
from stook.analyses.subjects import RESPONSE
from stook.analyses.treatment import TREATMENT_ROLE, treatment_of
from stook.analyses.trial.tasks.records import TrialFit
from stook.model.codes import combine, group_means, match, representatives
from stook.model.frame import Frame
from stook.pipeline.graph import Graph
from stook.pipeline.stored import Stored
from stook.pipeline.tables import Output, Published
from stook.pipeline.task import method

_GGE_AXES = 2
"""Those of its biplot."""


@dataclass(frozen=True)
class AnalyseStability:
    trials: Sequence[Stored[TrialFit]]
    replicates: Stored[pa.Table] | None
    """The plots, if cross-validation is to choose AMMI's axes."""
    axes: int | None
    alpha: float
    seed: int


def add_tasks(graph: Graph, series: SeriesTasks) -> None:
    """Add the analyses of the table of trial means."""
    subject = series.subject
    plan = series.plan
    assert plan.stability is not None
    replicates = None
    if plan.stability.select == "cross-validation":
        replicates = graph.put(_plots_in_replicates(series))
    request = AnalyseStability(
        series.trials, replicates, plan.stability.axes, plan.alpha, plan.seed
    )
    seconds = 0.02 + 2e-5 * len(subject.table)
    graph.publish(graph.add(stability, request, seconds), subject.labels)
    graph.publish(graph.add(shukla, FitShukla(series.trials), 5 * seconds), subject.labels)


def _plots_in_replicates(series: SeriesTasks) -> pa.Table:
    """Return the plots that have a value. Without a column `rep`, the blocks stand in for it."""
    columns = series.subject.table.column_names
    replicate = "rep" if "rep" in columns else "block"
    if replicate not in columns or series.plan.stage1.family != "gaussian":
        message = (
            "Choosing AMMI's axes by cross-validation needs plots in replicates, "
            "and the gaussian family."
        )
        raise InputError(message, "BAD_PLAN", key="stability.select")
    treatment = [TREATMENT_ROLE] if series.subject.treatments else []
    plots = series.subject.measured().select([TRIAL, GENOTYPE, replicate, RESPONSE, *treatment])
    return plots.rename_columns({replicate: "rep"})


@method("series", version=4)
def stability(request: AnalyseStability) -> Output:
    """Return the measures, and the tables of AMMI and GGE."""
    trials = FittedTrials.load(request.trials)
    try:
        averaged = over_treatments(trials.series())
        series = averaged.series
        cells = cells_of(series)
    except FitError as error:
        message = f"There is no analysis of stability. {error.message}"
        return Output(Published(notes=[Note("warning", "no_stability", message)]))
    table = cells.table
    fit = additive(table)
    parts = [Published(notes=[*averaged.notes("analysis of stability"), *cells.notes])]
    for name, values in measures(table, fit).items():
        parts.append(measure_rows(cells.genotype.labels, name, values))

    replicates = None
    if request.replicates is not None:
        plots = _plots_on_scale(request.replicates.load(), trials)
        replicates = _replicates(_over_treatments(plots, averaged), cells)
    rule = AxisRule(request.axes, replicates, request.alpha, request.seed)
    whole = completed(table)
    parts.append(ammi_tables(cells, fit, whole, _cell_error(series), rule))

    model = gge(table, whole)
    parts.append(axis_rows("gge", model, chosen=min(model.axes, _GGE_AXES)))
    parts.append(score_rows("gge", model, cells, whole))
    return Output(Published.joined(parts))


def _cell_error(series: Series) -> CellError | None:
    """Return half the variance of a difference in stage 1, pooled over the trials that have one."""
    omegas = [block.covariance for block in series.omegas if len(block.rows) > 1]
    if not omegas:
        return None
    variances = [difference_variance(omega) / 2 for omega in omegas]
    pooled = np.average(variances, weights=[len(omega) - 1 for omega in omegas])
    return CellError(float(pooled), series.error_df)


def _plots_on_scale(stored_plots: pa.Table, trials: FittedTrials) -> Frame:
    """Return the plots of the trials that have means, on the scale of those."""
    is_used = pc.is_in(stored_plots[TRIAL], pa.array([fit.label for fit in trials.fits]))
    plots = Frame.from_arrow(stored_plots.filter(is_used))
    return plots.adding({RESPONSE: trials.scale.transformed(plots.numbers(RESPONSE))})


def _over_treatments(plots: Frame, averaged: Averaged) -> Frame:
    """Return a genotype's mean over the treatments in each replicate where it has them all."""
    treatment = treatment_of(plots)
    if treatment is None:
        return plots
    plots = plots.adding({TRIAL: plots.factor(TRIAL).renamed(averaged.joined)})

    unit, units = crossed(plots, [TRIAL, "rep", GENOTYPE])
    cell, cells = combine([unit, treatment.codes], plots.size)
    unit_of_cell = unit[representatives(cell, cells)]
    means = group_means(unit_of_cell, group_means(cell, plots.numbers(RESPONSE)))
    is_whole = np.bincount(unit_of_cell) == len(treatment.labels)
    return plots.take(representatives(unit, units)).adding({RESPONSE: means}).take(is_whole)


def _replicates(plots: Frame, cells: Cells) -> Replicates:
    """Return the plots of the table's filled cells."""
    table = cells.table
    row = recoded(plots.factor(GENOTYPE), cells.genotype)
    column = recoded(plots.factor(TRIAL), cells.trial)
    cell = match([table.row, table.column], len(table.value), [row, column], plots.size)
    in_table = cell >= 0
    return Replicates(
        row=row[in_table],
        column=column[in_table],
        replicate=plots.factor("rep").codes[in_table],
        value=plots.numbers(RESPONSE)[in_table],
    )
