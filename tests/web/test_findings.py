"""A check's findings, its questions, and edits to a plan. No server is needed."""

import json
from dataclasses import asdict
from importlib import resources

import pytest
from pydantic import TypeAdapter

from stook.api.analysis import as_sources
from stook.api.check.findings import Findings, look_over
from stook.api.plan_edits import Edit, edited, plan_keys, plan_text
from stook.api.plan_file import load_plan
from stook_services.contracts.plans import plan_from_text
from tests.services.cases import reason
from tests.web.files import HEADER, VARIETIES, plots, write_csv

PLANS = sorted((resources.files("stook.simulation") / "plans").iterdir(), key=str)


def findings_of(path, plan=None):
    return look_over(as_sources(path), load_plan(plan), {})


def with_cell(value):
    rows = plots()
    rows[3][4] = value
    return HEADER, rows


def with_column(header, cell):
    return [*HEADER, header], [[*row, cell(row)] for row in plots()]


def renamed(old, new):
    return [new if header == old else header for header in HEADER], plots()


def reused_numbers():
    def entry(row):
        return (VARIETIES.index(row[3]) + len(row[0])) % 8 + 1

    header, rows = with_column("entry", entry)
    header[3] = "Bezeichnung"
    return header, rows


CASES = {
    "two names": (with_column("cultivar", lambda row: row[0]), {}, "variety", {"columns"}),
    "no variety": (renamed("variety", "Kandidat"), {}, "Kandidat", {"columns"}),
    "entry numbers": (reused_numbers(), {}, "Bezeichnung", {"columns"}),
    "unknown factor": (renamed("site", "Feld"), {}, "It is the site", {"columns"}),
    "a word": (with_cell("hail"), {}, "'hail' means that there is no value", {"input"}),
    "a long word": (with_cell("lost " * 20 + "x"), {}, "'lost lost", {"input"}),
    "two values": (with_cell("80.1|82.3"), {}, "Take their mean", {"input"}),
    "errors": (with_column("se", lambda row: 0.5), {}, "lodging", {"traits"}),
    "column": ((HEADER, plots()), {"columns": {"site": "Ort"}}, "Take 'Ort' out", {"columns"}),
    "control": ((HEADER, plots()), {"controls": ["Zeus"]}, "Take 'Zeus' out", set()),
    "year": ((HEADER, plots()), {"years": [2019]}, "Take '2019' out", set()),
    "trial": ((HEADER, plots()), {"stage1": {"trials": {"X": {}}}}, "Take 'X' out", {"stage1"}),
    "trait": (
        (HEADER, plots()),
        {"traits": ["yield", "oil"], "rules": [{"name": "r", "trait": "oil", "at_least": 1}]},
        "Take 'oil' out of the plan, with its rules",
        {"traits"},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_an_answer_settles_its_question(case, tmp_path):
    (header, rows), keys, label, keys_after = CASES[case]
    path = write_csv(tmp_path / "plots.csv", rows, header)
    question = findings_of(path, keys).refusal.question
    assert "[" not in question.text
    (answer,) = [answer for answer in question.answers if answer.label.startswith(label)]
    plan = edited(load_plan(keys), answer.edits)
    assert set(plan_keys(plan)) == keys_after
    settled = findings_of(path, plan)
    assert settled.refusal is None
    assert (settled.contents.trial_count, settled.contents.genotypes) == (8, VARIETIES)


def test_each_answer_about_a_comma_gives_the_number_that_it_says(tmp_path):
    rows = [[*row[:4], f"1,{round(row[4] * 10):03}"] for row in plots()]
    path = tmp_path / "plots.txt"
    path.write_text("\n".join("\t".join(map(str, row)) for row in [HEADER[:5], *rows]))
    lowest = {}
    for answer in findings_of(path).refusal.question.answers:
        (trait,) = findings_of(path, edited(load_plan(None), answer.edits)).contents.traits
        lowest[answer.label.partition(",")[0]] = trait.lowest
    digits = min(int(row[4].replace(",", "")) for row in rows)
    assert lowest == {
        "The comma marks the decimals": digits / 1000,
        "The comma separates thousands": digits,
    }


def test_the_alphabet_is_asked_for(tmp_path):
    path = write_csv(tmp_path / "plots.csv", [["Омск", *row[1:3], "Заря", 1, 2] for row in plots()])
    path.write_bytes(path.read_text(encoding="utf-8").encode("cp1251"))
    answers = {answer.label: answer for answer in findings_of(path).refusal.question.answers}
    findings = findings_of(path, edited(load_plan(None), answers["Cyrillic"].edits))
    assert findings.sheets[0].columns[3].cells[0] == "Заря"


def test_no_answer_is_offered_that_would_change_nothing(tmp_path):
    path = write_csv(tmp_path / "plots.csv", plots())
    refusal = findings_of(path, {"controls_by_year": {"2023": ["Zeus"]}}).refusal
    assert (refusal.reason, refusal.question) == ("UNKNOWN_CONTROL", None)


def test_what_the_plan_leaves_out_is_still_offered(tmp_path):
    path = write_csv(tmp_path / "plots.csv", plots())
    plan = {"traits": ["Yield"], "last_years": 1, "trait": {"LODGING": {"better": "low"}}}
    findings = findings_of(path, plan)
    contents = findings.contents
    assert (contents.plots, contents.years) == (96, ["2023", "2024"])
    assert [trait.name for trait in contents.traits] == ["yield"]
    keys = {trait.name: trait.key for trait in contents.possible_traits}
    assert keys == {"yield": "yield", "lodging": "LODGING"}
    roles = [column.role for column in findings.sheets[0].columns]
    assert roles == ["site", "year", "rep", "genotype", None, None]
    stored = json.dumps(asdict(findings), allow_nan=False)
    assert TypeAdapter(Findings).validate_json(stored).contents.plots == 96


@pytest.mark.parametrize("file", PLANS, ids=lambda file: file.name)
def test_a_plan_written_anew_is_the_same_plan(file):
    plan = plan_from_text(file.read_text(encoding="utf-8"))
    again = plan_from_text(plan_text(plan))
    assert (again, plan_keys(again)) == (plan, plan_keys(plan))


def test_any_label_and_a_null_survive_an_edit():
    label = 'a"\n[b]\\ \x7f='
    plan = edited(load_plan(None), [Edit("set", ("stage1", "trials", label, "exclude"), label)])
    assert plan_from_text(plan_text(plan)).stage1.trials[label].exclude == label
    plan = load_plan({"stage1": {"max_cv": 9, "trials": {"T": {"max_cv": None}}}})
    assert plan_from_text(plan_text(plan)).stage1.for_trial("T").max_cv is None


@pytest.mark.parametrize(
    "edit",
    [
        Edit("set", ()),
        Edit("set", ("alpha", "level"), 1),
        Edit("add", ("alpha",), 1),
        Edit("set", ("stage1", "selekt"), "aic"),
    ],
)
def test_an_edit_that_gives_no_plan_is_refused(edit):
    assert reason(lambda: edited(load_plan({"alpha": 0.1}), [edit])) == "BAD_PLAN"
