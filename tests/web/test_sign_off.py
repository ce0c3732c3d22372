"""From a warning to a revised list, and on to the next season, in headless Chromium."""

import openpyxl
import pytest

from tests.web.files import HEADER, assert_same_means, local, plots, write_csv
from tests.web.visitor import expect

pytestmark = pytest.mark.slow
PLAN = """traits = ["yield"]
controls = ["Dante", "Elixer"]

[[rules]]
name = "yield standard"
trait = "yield"
at_least = 102.55
"""
SLIPPED_LINE = 26
"""Asano's first plot in Lübeck 2023."""


def spoilt_plots():
    rows = plots()
    rows[SLIPPED_LINE - 2][4] *= 10
    for row in rows:
        if row[:2] == ["Nossen", 2024]:
            row[4] = round(row[4] / 10, 2)
    return rows


def overall(results):
    means = results.means
    return means[means.zone.isna() & means.site.isna()].set_index("genotype")


def verdicts(results):
    rows = results.arrow("decisions").to_pylist()
    return {row["genotype"]: row["met"] for row in rows if row["rule"] == "all"}


def decide(visitor, button, reason, plot=None):
    visitor.press(button)
    dialog = visitor.page.get_by_role("dialog")
    if plot is not None:
        choice = dialog.get_by_label("Plot, the most doubtful first")
        expect(choice.get_by_role("option").first).to_contain_text(plot)
        choice.select_option(index=0)
        visitor.look("set-aside")
    dialog.get_by_label("Reason").fill(reason)
    dialog.get_by_role("button", name="Confirm").click()


def test_a_trial_is_rejected_a_plot_set_aside_and_a_season_added(visitor, agency, token, tmp_path):
    path = write_csv(tmp_path / "wheat.csv", spoilt_plots())
    (tmp_path / "wheat.toml").write_text(PLAN)
    visitor.check(path, tmp_path / "wheat.toml")
    visitor.sees(f"See line {SLIPPED_LINE}.")
    visitor.look("warnings")
    visitor.go_on()
    first = visitor.run("Wheat")
    visitor.press("Sign off (2 warnings)")
    expect(visitor.button("Reject the trial: Nossen 2024")).to_be_in_viewport()
    decide(visitor, "Reject the trial: Nossen 2024", "weighed in t/ha")
    decide(visitor, "Set a plot aside: Lübeck 2023", "slipped mark", f"line {SLIPPED_LINE} of")
    visitor.page.reload()
    visitor.sees("Trial Nossen 2024 is rejected: weighed in t/ha")
    visitor.look("decisions")
    visitor.press("Run again")
    visitor.sees_heading("Wheat (2)")
    visitor.sees("Trial fits made anew: 2 of 8.")
    visitor.sees_heading("What moved")
    visitor.look("moved")

    # The same as a file without that trial and that value.
    mended = [row for row in spoilt_plots() if row[:2] != ["Nossen", 2024]]
    mended[SLIPPED_LINE - 2][4] = ""
    expected = overall(local(write_csv(tmp_path / "mended.csv", mended), tmp_path / "wheat.toml"))
    with agency.connect(token) as client:
        before = client.fetch(first)
        after = client.fetch(visitor.analysis_id)
    assert overall(after).estimate.to_dict() == pytest.approx(expected.estimate.to_dict())
    shown = visitor.cells("#moves")
    moves = {row[1]: list(map(float, row[2:])) for row in shown if row[0] == "yield"}
    assert moves.keys() == set(expected.index)
    for variety, figures in moves.items():
        old, new = overall(before).loc[variety], expected.loc[variety]
        wanted = [old["rank"], new["rank"], old.estimate, new.estimate]
        assert figures == pytest.approx(wanted, rel=1e-4)
    words = {True: "meets the rules", False: "fails: yield standard"}
    turns = [
        [variety, words[met], words[not met]]
        for variety, met in verdicts(before).items()
        if verdicts(after)[variety] != met
    ]
    assert turns
    assert sorted(row for row in shown if row[0] != "yield") == sorted(turns)

    visitor.follow("Your analyses")
    visitor.sees("2 analyses")
    visitor.look("home")
    visitor.page.get_by_label("Find by name or file").fill("WHEAT (2")
    visitor.sees("1 analysis")
    visitor.follow("Wheat (2)")
    visitor.sees("Left out of this analysis")
    visitor.press("Start from this one")
    season = write_csv(tmp_path / "2025.csv", plots([2025]))
    visitor.add_files(season)
    visitor.press("Check the files")
    visitor.go_on()
    plan = visitor.download("Download the plan", tmp_path)
    third = visitor.run("Wheat 2025")
    visitor.sees("Trial fits made anew: 4 of 12.")
    with agency.connect(token) as client:
        assert_same_means(client.fetch(third), local([path, season], plan))
    assert "slipped mark" in plan.read_text()

    # A line of one file says nothing about another file of that name.
    visitor.press("Start from this one")
    visitor.add_files(write_csv(path, plots()))
    visitor.sees("The plan no longer sets aside 1 plot of wheat.csv")
    visitor.look("new-season")
    visitor.press("Check the files")
    visitor.go_on()
    visitor.run("Corrected")
    visitor.press("Take back: Trial Nossen 2024 is rejected")
    visitor.press("Run again")
    visitor.sees_heading("Corrected (2)")
    with agency.connect(token) as client:
        clean = local([path, season], tmp_path / "wheat.toml")
        assert_same_means(client.fetch(visitor.analysis_id), clean)


def test_any_plot_of_any_sheet_is_set_aside_for_every_trait(visitor, agency, token, tmp_path):
    def write_book(path, rows):
        book = openpyxl.Workbook()
        for year in (2023, 2024):
            sheet = book.create_sheet(str(year))
            for row in [HEADER, *(row for row in rows if row[1] == year)]:
                sheet.append(row)
        book.save(path)
        return path

    rows = plots()
    with agency.connect(token) as client:
        client.submit(write_book(tmp_path / "book.xlsx", rows), name="Book", tables_only=True)
    visitor.page.reload()
    visitor.follow("Book")
    visitor.sees("Only tables were asked for.")
    visitor.page.get_by_text("Reject a trial or a plot that has no warning").click()
    visitor.page.get_by_role("combobox", name="Trial", exact=True).select_option("Köln 2024")
    visitor.press("Set a plot aside")
    dialog = visitor.page.get_by_role("dialog")
    dialog.get_by_role("option", name="line 3 of").click()
    dialog.get_by_label("Leave it out of every trait").check()
    dialog.get_by_label("Reason").fill("deer")
    visitor.press("Confirm")
    visitor.press("Run again")
    visitor.sees("Trial fits made anew: 2 of 16.")

    lost = next(row for row in rows if row[:4] == ["Köln", 2024, 1, "Brons"])
    lost[4:] = [None, None]
    expected = local(write_book(tmp_path / "without.xlsx", rows), None)
    with agency.connect(token) as client:
        assert_same_means(client.fetch(visitor.analysis_id), expected)
    visitor.press("Start from this one")
    visitor.press("Remove: ")
    visitor.sees("The plan no longer sets aside 1 plot of book.xlsx")
