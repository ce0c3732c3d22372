"""The variety list, on the page and on the terminal, against the result tables."""

from string import ascii_letters

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stook.analyses.series.report.list_columns import shortened
from stook.analyses.series.report.ranked import ranked_text
from stook.report.wording import decimals_for
from tests.report.cases import case, changed, column, words


def test_every_column_and_footer_is_that_of_the_tables():
    run = case("series")
    table = run.analysis["list"]
    names = column(table, "Variety")["values"]
    overall = sorted(run.rows("means", zone=None), key=lambda row: row["rank"])
    assert names == [row["genotype"] for row in overall]
    headings = {
        "Rank": "rank",
        "Mean": "estimate",
        "% of controls": "percent_of_controls",
        "Years": "years",
    }
    for heading, name in headings.items():
        assert column(table, heading)["values"].tolist() == [row[name] for row in overall]
    in_zone = run.rows("means", zone="Z2")
    in_year = run.rows("year_means", year="2022")
    for heading, rows in [("Z2", in_zone), ("2022", in_year)]:
        means = column(table, heading)
        for shown, name in [(means, "estimate"), (means["relative"], "percent_of_controls")]:
            values = {row["genotype"]: row[name] for row in rows}
            expected = [values.get(genotype, np.nan) for genotype in names]
            np.testing.assert_array_equal(shown["values"], expected)
    for heading, zone in [("Mean", None), ("Z1", "Z1")]:
        (row,) = run.rows("comparisons", zone=zone)
        expected = [row["controls_mean"], row["lsd"], row["controls_lsd"]]
        assert column(table, heading)["footer"] == expected
    controls = [row["estimate"] for row in in_year if row["genotype"] in ("V0001", "V0002")]
    assert column(table, "2022")["footer"] == [pytest.approx(np.mean(controls)), None, None]
    for marks, row in zip(table["marks"], overall, strict=True):
        control = "C" if row["is_control"] else ""
        thin = "†" if row["years"] == 1 else ""
        assert marks == control + thin


def test_what_does_not_apply_has_no_column():
    def headings(name):
        return [column["heading"] for column in case(name).analysis["list"]["columns"]]

    assert headings("small") == ["Rank", "Variety", "Mean", "SE", "Letters", "Trials"]
    assert headings("no error") == ["Rank", "Variety", "Mean", "Plots"]
    assert case("no error").analysis["list"]["footers"] == []
    assert case("small").analysis["list"]["footers"] == ["LSD (5%), two varieties"]


@pytest.mark.parametrize("name", ["split", "by site"])
def test_each_trait_and_level_has_its_own_list(name):
    run = case(name)
    (by,) = run.manifest["plan"]["by"]
    keys = list(dict.fromkeys((row["trait"], row[by]) for row in run.rows("means")))
    assert len(keys) == len(run.document["analyses"]) > 1
    for (trait, level), analysis in zip(keys, run.document["analyses"], strict=True):
        assert analysis["list"]["title"] == f"{trait}, {by} {level}"
        expected = sorted(row["estimate"] for row in run.rows("means", trait=trait, **{by: level}))
        assert sorted(column(analysis["list"], "Mean")["values"]) == expected


def test_medians_lead_and_the_lsd_stays_on_the_scale_of_the_means():
    table = case("counts").analysis["list"]
    median = column(table, "Median")
    mean = column(table, "Mean, log scale")
    np.testing.assert_allclose(median["values"], np.exp(mean["values"]))
    assert median["footer"] == column(table, "2021")["footer"] == [None] * 3
    assert column(table, "2021")["group"] == "Median by year"
    assert None not in mean["footer"]


def test_a_fit_that_did_not_converge_is_flagged_wherever_it_is_used():
    run = case("small")
    unconverged = {}
    for name in ("means", "fits", "trials"):
        unconverged[name] = changed(run.tables[name], converged=[False] * len(run.tables[name]))
    run = run.remade(**unconverged)
    analysis = run.analysis
    assert "did not converge" in words(analysis["cautions"])
    assert "S001, S002 and S003" in words(analysis["cautions"])
    for section in ("Series", "Methods"):
        assert "did not converge" in words(analysis["sections"][section])
    assert column(analysis["trials"]["overview"], "Fit")["values"] == ["did not converge"] * 3
    assert "did not converge" in run.workbook.active["A3"].value
    assert "did not converge" in ranked_text(run.tables.get, [])


def test_a_mean_that_is_not_estimable_comes_last_and_says_so():
    run = case("small")
    means = run.tables["means"]
    first_emptied = {name: [None, *means[name].to_pylist()[1:]] for name in ("estimate", "rank")}
    run = run.remade(means=changed(means, **first_emptied))
    assert column(run.analysis["list"], "Variety")["values"][-1] == means["genotype"][0].as_py()
    assert "not estimable" in ranked_text(run.tables.get, [])
    assert "not estimable" in [cell.value for cell in run.workbook.active["C"]]


def test_letters_that_stop_early_are_explained():
    run = case("small")
    letters = ["a" if row["rank"] <= 3 else None for row in run.rows("means")]
    run = run.remade(means=changed(run.tables["means"], letters=letters))
    for text in (" ".join(run.analysis["list"]["notes"]), ranked_text(run.tables.get, [])):
        assert "Only the first 3 varieties have letters" in text


def test_the_terminal_shows_letters_marks_and_the_lsd():
    run = case("one trial")
    lines = ranked_text(run.tables.get, []).splitlines()
    (best,) = run.rows("means", rank=1)
    (comparison,) = run.rows("comparisons")
    assert lines[2].split()[:2] == ["1", best["genotype"]]
    assert f"{best['estimate']:.2f}" in lines[2]
    assert best["letters"] in lines[2].split()
    assert f"{comparison['lsd']:.2f}" in next(line for line in lines if "two varieties" in line)
    assert sum(" C " in line for line in lines) == 2


@given(st.sets(st.sampled_from(ascii_letters), min_size=1))
def test_shortened_letters_stand_for_the_same_letters(letters):
    text = "".join(sorted(letters, key=ascii_letters.index))
    spelt_out = ""
    for part in shortened(text).split():
        if "–" in part:
            first, last = part.split("–")
            spelt_out += "".join(map(chr, range(ord(first), ord(last) + 1)))
        else:
            spelt_out += part
    assert spelt_out == text


@pytest.mark.parametrize(
    ("values", "error", "decimals"),
    [
        ([5400, 7100], 510, 0),
        ([9.8, 11], 0.37, 2),
        ([0.0031], 0.00004, 6),
        ([9.8], 1e-13, 5),
        ([44.5], None, 1),
        ([0, np.nan], None, 0),
    ],
)
def test_decimals_follow_the_precision(values, error, decimals):
    assert decimals_for(np.array(values, float), error) == decimals
