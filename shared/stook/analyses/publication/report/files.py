"""The files for people, from the result tables and the manifest alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from stook._notes import listing
from stook.analyses.decisions.report import season_blocks
from stook.analyses.diagnosis.report.notes import notes_blocks
from stook.analyses.plan import Plan
from stook.analyses.publication.report.methods import methods_blocks
from stook.analyses.publication.report.season import season_cautions, season_table
from stook.analyses.publication.report.variety_pages import variety_pages
from stook.analyses.publication.report.workbook import workbook
from stook.analyses.publication.tables import NOTES
from stook.analyses.registry import ANALYSES, SERIES_TAB
from stook.analyses.series.report.crossed import by_place, by_subject
from stook.analyses.series.report.differences import places
from stook.analyses.series.report.section import series_blocks
from stook.analyses.series.report.treatments import treatment_tables
from stook.analyses.series.report.variety_list import cautions, variety_list
from stook.analyses.subject_results import SubjectResults, by_levels, split_results
from stook.analyses.trial.report.details import trial_details
from stook.analyses.trial.report.section import trial_blocks
from stook.model.statement import Statement
from stook.report.blocks import Block, Room, Table, Text
from stook.report.page import page

# These keep the page small enough for a browser to open. `Room` says what they count.
MOST_SUBJECTS = 100
MOST_PLOTS = 120_000
MOST_PAIRS = 1_000_000
MOST_CELLS = 300_000
MOST_VARIETY_ROWS = 250_000


def files_for_people(
    tables: Mapping[str, pa.Table], models: Mapping[str, Statement], manifest: Mapping[str, Any]
) -> dict[str, bytes]:
    """Return report.html and results.xlsx. The same results give the same bytes."""
    plan = Plan.model_validate(manifest["plan"])
    subjects, count = split_results(tables, plan, MOST_SUBJECTS, models)
    variety_lists = [variety_list(results) for results in subjects]
    cut_notes = []
    if count > len(subjects):
        cut_notes.append(
            f"Only the first {len(subjects)} of {count:,} analyses are here; "
            "the CSV files have all."
        )
    room = Room(MOST_PLOTS, MOST_PAIRS, MOST_CELLS, MOST_VARIETY_ROWS)
    groups = by_levels(subjects)
    seasons = [_Season.of(traits, cut_notes) for traits in groups if len(traits) > 1]
    document = {
        "limits": {"plots": MOST_PLOTS, "pairs": MOST_PAIRS},
        "analyses": [
            _page_data(results, varieties, manifest, room, cut_notes)
            for results, varieties in zip(subjects, variety_lists, strict=True)
        ],
        "overview": [by_subject(subjects)] if len(groups) > 1 else [],
        "seasons": [season.page_data() for season in seasons],
        "varieties": {_group_key(traits[0]): variety_pages(traits, room) for traits in groups},
    }
    titles = dict.fromkeys(results.title for results in subjects)
    return {
        "report.html": page(f"Variety trial results: {listing(titles, 3)}", document),
        "results.xlsx": workbook(
            subjects,
            variety_lists,
            tables,
            manifest["stook_version"],
            cut_notes,
            [(season.table, season.cautions) for season in seasons],
        ),
    }


def _group_key(results: SubjectResults) -> str:
    """Return what the traits of one level of `by` have in common."""
    return f"levels {results.levels}"


@dataclass(frozen=True)
class _Season:
    """The traits of one level of `by`, together."""

    traits: Sequence[SubjectResults]
    table: Table
    cautions: Sequence[str]

    @staticmethod
    def of(traits: Sequence[SubjectResults], cut_notes: Sequence[str]) -> "_Season":
        return _Season(traits, season_table(traits), [*season_cautions(traits), *cut_notes])

    def page_data(self) -> dict[str, Any]:
        return {
            "table": self.table,
            "group": _group_key(self.traits[0]),
            "cautions": [Text(words, "alert") for words in self.cautions],
            "sections": {"Decisions": list(season_blocks(self.traits))},
        }


def _page_data(
    results: SubjectResults,
    varieties: Table,
    manifest: Mapping[str, Any],
    room: Room,
    cut_notes: Sequence[str],
) -> dict[str, Any]:
    """Return what the page's scripts read of one subject. Earlier parts get their room first."""
    names = results.overall.texts("genotype")[: len(varieties)]
    return {
        "list": varieties,
        "group": _group_key(results),
        "cautions": [Text(words, "alert") for words in [*cautions(results), *cut_notes]],
        "places": places(results, names, room),
        "sets": results.overall.texts("set")[: len(names)] if results.has_sets else None,
        "decimals": results.error_decimals,
        "confidence": results.confidence,
        "scale": results.scale,
        "after_list": list(by_place(results, room)),
        "trials": trial_details(results, room),
        "trial_blocks": list(trial_blocks(results)),
        "sections": _tabs(results, manifest, room),
        "warnings": int(results[NOTES].equals("level", "warning").sum()),
    }


def _tabs(
    results: SubjectResults, manifest: Mapping[str, Any], room: Room
) -> dict[str, list[Block]]:
    """Return the tabs after the variety list and the trials. The page hides an empty one."""
    tabs: dict[str, list[Block]] = {"Treatments": list(treatment_tables(results))}
    tabs[SERIES_TAB] = list(series_blocks(results, room))
    for analysis in ANALYSES:
        if analysis.tab is not None:
            tabs.setdefault(analysis.tab, []).extend(analysis.blocks(results, room))
    tabs["Methods"] = list(methods_blocks(results, manifest))
    tabs["Notes"] = list(notes_blocks(results))
    return tabs
