"""From files and a plan to a job: the one entry that the laptop and the service share."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import pyarrow as pa

from stook import __version__
from stook._notes import Note
from stook.analyses.choices import find_controls, select_years
from stook.analyses.diagnosis.tasks.after_fits import Reported
from stook.analyses.diagnosis.tasks.before_fits import diagnose_file, diagnose_trait
from stook.analyses.genomics.planning import check_genomics
from stook.analyses.plan import (
    Plan,
    description,
    file_names,
    for_trait,
    in_role_names,
    term_columns,
)
from stook.analyses.publication.tasks.gather import add_gathering
from stook.analyses.publication.tasks.report import add_report
from stook.analyses.registry import ANALYSES, RESULTS_FORMAT
from stook.analyses.series.tasks.planning import strategy_plans, with_series_defaults
from stook.analyses.series.tasks.stages import SeriesTasks, add_series
from stook.analyses.set_aside import set_aside_notes
from stook.analyses.subjects import reported_genotypes, split
from stook.analyses.traits.reading import read_traits
from stook.analyses.traits.tasks.values import check_values
from stook.analyses.trial.tasks.fits import add_stage1
from stook.analyses.trial.tasks.planning import check_stage1
from stook.pipeline.graph import Graph, Job
from stook.pipeline.store import Store
from stook.readers.markers import sidecars
from stook.readers.plots import InputFile, Plots
from stook.readers.treatments import left_to_terms

Source: TypeAlias = InputFile | pa.Table


def read_for_plan(sources: Sequence[Source], plan: Plan) -> tuple[Plots, Plan]:
    """Return the plots, and the plan in role names with the data's traits and controls."""
    plots, plan = read_traits(sources, plan)
    plots = replace(plots, notes=(*plots.notes, *left_to_terms(term_columns(plan), plots.columns)))
    role_of_header = {
        header: role
        for role, header in plots.columns.items()
        if header not in plots.table.column_names
    }
    from_data = {
        "traits": plots.traits,
        "controls": find_controls(plots.table, plan),
        "columns": plan.columns.model_copy(update=plots.columns),
    }
    return plots, in_role_names(plan, role_of_header).model_copy(update=from_data)


def local_files(plan: Plan) -> dict[str, InputFile]:
    """Return the plan's files as paths on this machine. A server finds them among its uploads."""
    files = {}
    for named in file_names(plan):
        for name in (named, *sidecars(named)):
            files[name] = InputFile(Path(name).name, Path(name))
    return files


def expand(
    sources: Sequence[Source],
    plan: Plan,
    files: Mapping[str, InputFile],
    store: Store,
    *,
    tables_only: bool,
) -> Job:
    """Read the inputs into `store` and return the tasks that analyse them.

    `files` holds each file that the plan names; no name in the plan is opened as a path here.
    """
    plots, plan = read_for_plan(sources, plan)
    return expand_plots(plots, plan, files, store, tables_only=tables_only)


def expand_plots(
    plots: Plots, plan: Plan, files: Mapping[str, InputFile], store: Store, *, tables_only: bool
) -> Job:
    """Do the rest of `expand` with what `read_for_plan` gave."""
    _check_stage1(plots, plan)
    set_aside = list(set_aside_notes(plots.table, plan.set_aside))
    table, year_notes = select_years(plots.table, plan)
    subjects = list(split(table, plots.traits, plan))
    in_file = diagnose_file(table, plots.traits)

    graph = Graph(store)
    graph.publish_notes([*plots.notes, *year_notes, *set_aside, *in_file.notes], {})
    graph.publish_notes(list(_unadjusted_analyses(plan)), {})
    markers = None
    if plan.markers is None:
        check_genomics(plan)
    else:
        # Imported only here, so that a plain run does not wait for it.
        from stook.analyses.genomics.tasks.reading import add_markers

        markers = add_markers(graph, plan, files, reported_genotypes(table))
    relationships = markers.for_terms if markers else None

    every_series = []
    for subject in subjects:
        of_trait = for_trait(plan, subject.labels["trait"])
        check_values(subject, of_trait.stage1)
        findings = diagnose_trait(subject, of_trait.stage1, in_file.never_harvested)
        graph.publish_notes(findings.notes, subject.labels)
        trials = add_stage1(
            graph,
            subject,
            of_trait.stage1,
            relationships,
            alpha=plan.alpha,
            findings=findings,
            inference=plan.inference,
        )
        reported = Reported(findings.suspects, findings.other_scale)
        series = SeriesTasks(subject, of_trait, trials, reported, markers)
        add_series(graph, series)
        for analysis in ANALYSES:
            analysis.add_tasks(graph, series)
        every_series.append(series)
    for analysis in ANALYSES:
        analysis.add_tasks_across_traits(graph, every_series)

    manifest = {
        "format_version": RESULTS_FORMAT,
        "stook_version": __version__,
        "inputs": {**plots.hashes, **(markers.hashes if markers else {})},
        "plan": with_series_defaults(plan, subjects).model_dump(mode="json"),
    }
    results = add_gathering(graph, subjects)
    outputs = [results.key]
    if not tables_only:
        outputs.append(add_report(graph, results, manifest).key)
    return Job(tuple(graph.tasks.values()), tuple(sorted(graph.inputs)), tuple(outputs), manifest)


def _unadjusted_analyses(plan: Plan) -> Iterator[Note]:
    """Yield a note for each of the plan's analyses that its Kenward–Roger does not reach."""
    if plan.inference != "kenward-roger":
        return
    tables = {"joint": plan.joint, "gwas": plan.gwas, "prediction": plan.prediction}
    for name, options in tables.items():
        if options is not None:
            message = f"Kenward–Roger does not adjust for the variances that [{name}] estimates."
            yield Note("info", "errors_not_adjusted", message)


def _check_stage1(plots: Plots, plan: Plan) -> None:
    """Refuse a stage 1 that cannot apply: the plan's, a trait's or a strategy's."""
    with_own_keys = [trait for trait in plots.traits if description(plan, trait).stage1]
    for of_trait in (plan, *(for_trait(plan, trait) for trait in with_own_keys)):
        check_stage1(plots, of_trait)
        if plan.cv is not None:
            for strategy in strategy_plans(of_trait).values():
                check_stage1(plots, strategy)
