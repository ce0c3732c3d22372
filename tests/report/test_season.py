"""The table of varieties by traits, and a variety's page, hold the figures of the result tables."""

import numpy as np
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from stook.analyses.series.report.ranked import ranked_text
from tests.report.cases import analysed, case, column, words
from tests.season.test_traits import lodged


def overall(run, trait, name):
    return {row["genotype"]: row[name] for row in run.rows("means", trait=trait, zone=None)}


def test_the_controls_come_first_and_then_the_best_in_the_first_trait():
    run = case("season")
    table = run.season["table"]
    names = column(table, "Variety")["values"]
    assert table["marks"] == ["C"] * 3 + [""] * (len(names) - 3)
    ranks = [overall(run, "grain", "rank")[name] for name in names[3:]]
    assert ranks == sorted(ranks)


@pytest.mark.parametrize(
    ("heading", "trait", "name"),
    [
        ("grain, t/ha", "grain", "estimate"),
        ("grain, % of controls", "grain", "percent_of_controls"),
        ("grain, note", "grain", "class"),
        ("lodging ↓, %", "lodging", "median"),
        ("rust ↓, 1-9", "rust", "estimate"),
    ],
)
def test_each_column_is_that_of_the_means(heading, trait, name):
    run = case("season")
    table = run.season["table"]
    expected = [
        overall(run, trait, name)[variety] for variety in column(table, "Variety")["values"]
    ]
    assert_allclose(column(table, heading)["values"], expected)


def test_the_lsd_of_a_transformed_trait_is_in_its_own_unit():
    run = case("season")
    (comparison,) = run.rows("comparisons", trait="lodging", zone=None)
    middle = np.mean(list(overall(run, "lodging", "estimate").values()))
    controls, lsd, _ = column(run.season["table"], "lodging ↓, %")["footer"]
    assert controls == pytest.approx(100 * np.sin(comparison["controls_mean"]) ** 2)
    assert lsd == pytest.approx(100 * np.sin(2 * middle) * np.sin(comparison["lsd"]))


def test_verdicts_and_rejections_are_printed():
    run = case("season")
    table = run.season["table"]
    shown = dict(
        zip(*(column(table, name)["values"] for name in ("Variety", "Verdict")), strict=True)
    )
    for row in run.rows("decisions", rule="all"):
        assert shown[row["genotype"]].startswith("✓" if row["met"] else "✕")
        assert shown[row["genotype"]].endswith("‡") == (row["reversing_trials"] > 0)
    assert "Rejected: trial S002 2022, hail in June." in table["notes"]
    assert "was rejected: hail in June" in words(run.analysis["sections"]["Methods"])
    passed = len(run.rows("decisions", rule="all", met=True))
    assert f"every rule is met by {passed} of" in ranked_text(run.tables.__getitem__, [])


def test_a_traits_warning_stands_above_the_table_of_all():
    plots = lodged()
    run = analysed(pa.table(plots.assign(height=90 + plots.lodging)))
    assert "lodging: Warning: " in words(run.season["cautions"])


def test_the_workbook_opens_on_the_same_table():
    run = case("season")
    sheet = run.workbook.worksheets[0]
    assert sheet.title == "All traits"
    headings, first, *_ = (row for row in sheet.iter_rows(min_row=3, values_only=True) if row[2])
    cells = dict(zip(headings, first, strict=True))
    assert cells["grain, t/ha"] == pytest.approx(
        overall(run, "grain", "estimate")[cells["Variety"]]
    )
    assert (sheet.page_setup.paperSize, sheet.page_setup.orientation) == (9, "landscape")


def test_a_varietys_trials_have_their_means_and_influence():
    run = case("season")
    parts = run.document["varieties"][run.season["group"]]["parts"]
    (part,) = (one for one in parts if one["table"]["title"] == "The trials that carry it: grain")
    table = part["table"]
    influence = {
        (row["genotype"], row["trial"]): row for row in run.rows("influence", trait="grain")
    }
    keys = zip(part["variety"]["values"], column(table, "Trial")["values"], strict=True)
    expected = [influence[key]["change"] for key in keys]
    assert_allclose(column(table, "Change")["values"], expected, atol=1e-6)
    means = [row["estimate"] for row in run.rows("trial_means", trait="grain")]
    assert_allclose(column(table, "Mean")["values"], means, rtol=1e-6)
