"""The page in headless Chromium. A console message, or any request, fails a test too."""

import re
import shutil

import numpy as np
import pytest
from scipy import stats

from stook.analyses.publication.report import files
from stook.pipeline.tables import column_matrix
from tests.report.cases import HOSTILE, HOSTILE_TRAIT, NAMES, case, season

pytestmark = pytest.mark.slow
HOVER = """(plot, pointNumber) => {
    const curveNumber = plot.data.findIndex((trace) => trace.name === "Varieties");
    Plotly.Fx.hover(plot, [{ curveNumber, pointNumber }]);
}"""
UNWRITTEN = r"NaN|undefined|null|false(?! discover)|\[object"
QUIET = ["gpu", "quic", "background-networking", "component-update", "sync"]


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    program = shutil.which("chromium")
    if program is None:
        pytest.skip("chromium is not on PATH")
    with playwright.sync_playwright() as driver:
        arguments = ["--no-first-run", *(f"--disable-{name}" for name in QUIET)]
        yield driver.chromium.launch(executable_path=program, args=arguments)


@pytest.fixture
def show(browser, tmp_path):
    """Give a function that opens a case's report."""
    page = browser.new_page()
    path = tmp_path / "report.html"
    complaints = []

    def check_request(request):
        if not request.url.startswith((path.as_uri(), "data:", "blob:")):
            complaints.append(request.url)

    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(error.stack))
    page.on("request", check_request)

    def load(results):
        path.write_bytes(results.files["report.html"])
        page.goto(path.as_uri())
        return page

    yield load
    page.close()
    assert complaints == []


def names(page):
    return page.locator(".list tbody bdi").all_text_contents()


def compare(page, first, second):
    for name in (first, second):
        page.get_by_label(f"Compare {name}", exact=True).check()
    return [
        row.locator("td").all_text_contents() for row in page.locator(".comparison tbody tr").all()
    ]


def open_trial(page, index=0):
    page.get_by_role("tab", name="Trials").click()
    page.locator(".tile").nth(index).click()


def draw_everything(page):
    page.evaluate(
        "document.querySelectorAll('.tile').forEach((tile, index) => index < 2 && tile.click())"
    )
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    page.evaluate(
        "document.querySelectorAll('details').forEach((details) => (details.open = true))"
    )
    page.wait_for_selector("details:not(:has(table))", state="detached")


@pytest.mark.parametrize("name", NAMES)
def test_every_part_of_every_kind_of_analysis_is_drawn(show, name):
    run = case(name)
    page = show(run)
    page.locator("[data-variety]").first.click()
    draw_everything(page)
    assert re.findall(UNWRITTEN, page.locator("main").text_content()) == []
    page.locator(".back").click()
    if run.document["seasons"]:
        page.get_by_role("combobox").select_option(index=len(run.document["seasons"]))
    page.get_by_role("tab", name="Trials").click()
    draw_everything(page)
    assert page.locator(".plot").count() == page.locator(".plot:has(.main-svg)").count() > 0
    text = page.locator("main").text_content()
    assert re.findall(UNWRITTEN, text) == []


def test_a_season_opens_on_its_table_and_a_variety_on_its_own_page(show):
    run = case("season")
    page = show(run)
    assert page.locator("h1").text_content() == "All traits"
    page.get_by_role("button", name="V0005").focus()
    page.keyboard.press("Enter")
    assert page.locator("h1").text_content() == "V0005"
    (mean,) = run.rows("means", trait="grain", genotype="V0005", zone=None)
    row = (
        page.get_by_role("table", name="Every trait against the controls").locator("tbody tr").first
    )
    assert row.locator("td").first.text_content() == f"{mean['estimate']:.2f}"
    page.keyboard.press("Enter")
    assert page.evaluate("document.activeElement.dataset.variety") == "V0005"


@pytest.mark.parametrize(("traits", "is_turned"), [(6, False), (20, True)])
def test_thirty_varieties_by_many_traits_fit_one_a4_page(show, traits, is_turned):
    page = show(season(entries=30, replaced=0, sites=2, zones=1, traits=traits))
    pdf = page.pdf(format="A4", prefer_css_page_size=True)
    (size,) = re.findall(rb"/MediaBox \[0 0 (\d+)[\d.]* (\d+)", pdf)
    assert (int(size[0]) > int(size[1])) == is_turned


def test_a_seasons_labels_stay_text(show):
    page = show(case("hostile season"))
    assert HOSTILE[1] in page.locator(".season .notes").text_content()
    page.get_by_role("tab", name="Decisions").click()
    assert f"Rule: {HOSTILE[0]}" in page.locator("h3").all_text_contents()
    page.get_by_role("tab", name="Varieties by traits").click()
    page.get_by_role("button", name="__proto__").click()
    assert page.locator("h1").text_content() == "__proto__"
    assert page.locator("main img, main a, main script").count() == 0
    assert page.title() != "hit"


def test_sorting_searching_and_percentages(show):
    run = case("series")
    page = show(run)
    ranked = names(page)
    year = sorted(run.rows("year_means", year="2023"), key=lambda row: -row["estimate"])
    best = [row["genotype"] for row in year]
    page.get_by_role("button", name="2023").click()
    assert names(page)[: len(best)] == best
    page.keyboard.press("Enter")
    assert names(page)[: len(best)] == best[::-1]
    page.get_by_role("button", name="Rank").click()
    assert names(page) == ranked
    page.get_by_placeholder("Find a variety").fill(best[0].lower())
    assert names(page) == best[:1]
    last_cell = page.locator(".list tbody td").last
    assert last_cell.text_content() == f"{year[0]['estimate']:.2f}"
    page.get_by_label("as % of controls").check()
    assert last_cell.text_content() == f"{year[0]['percent_of_controls']:.1f}"


def test_two_varieties_give_their_difference_with_its_interval(show):
    run = case("series")
    page = show(run)
    first = names(page)[-1]
    second = names(page)[1]
    page.get_by_role("button", name="Variety", exact=True).click()
    rows = run.rows("means_covariance")
    covariance = column_matrix(run.tables["means_covariance"]["covariance"])
    signs = {first: 1, second: -1}
    for cells, zone in zip(compare(page, first, second), [None, "Z1", "Z2"], strict=True):
        contrast = np.array(
            [signs.get(row["genotype"], 0) if row["zone"] == zone else 0 for row in rows]
        )
        means = {row["genotype"]: row["estimate"] for row in run.rows("means", zone=zone)}
        difference = means[first] - means[second]
        sed = np.sqrt(contrast @ covariance @ contrast)
        df = run.rows("comparisons", zone=zone)[0]["df"]
        low, high = stats.t.interval(0.95, df, difference, sed)
        verdict = "Significantly lower" if high < 0 else "No significant difference"
        assert cells == [f"{difference:+.2f}", f"{low:+.2f} to {high:+.2f}", f"{sed:.2f}", verdict]


def test_the_verdicts_agree_with_the_letters(show):
    run = case("one trial")
    page = show(run)
    letters = {row["genotype"]: set(row["letters"]) for row in run.rows("means")}
    best, *others = names(page)
    verdicts = [compare(page, best, other)[0][-1] == "Significantly higher" for other in others]
    assert verdicts == [not letters[best] & letters[other] for other in others]
    assert len(set(verdicts)) == 2


def test_what_the_page_has_no_room_for_is_said(show, monkeypatch):
    monkeypatch.setattr(files, "MOST_PAIRS", 10)
    monkeypatch.setattr(files, "MOST_PLOTS", 5)
    run = case("series")
    page = show(run.remade())
    widest_sed = run.rows("comparisons", zone=None)[0]["sed_max"]
    assert compare(page, *names(page)[:2])[0][2] == f"{widest_sed:.2f}"
    assert "at most 10 pairs" in page.locator(".comparison").text_content()
    open_trial(page)
    assert "at most 5 plots" in page.locator(".trial").text_content()


def test_no_interval_is_invented_without_an_error(show):
    page = show(case("no error"))
    assert compare(page, *names(page)[:2])[0][1:] == ["", "", "No estimate of error"]


def test_a_trial_is_drawn_only_when_opened_and_its_map_has_each_plot_in_place(show):
    run = case("series")
    page = show(run)
    assert page.locator(".main-svg").count() == 0
    page.get_by_role("tab", name="Trials").click()
    assert page.locator(".js-plotly-plot").count() == 1
    page.get_by_role("button", name="S002 2022", exact=True).first.click()
    headings = set(page.locator(".trial h4").all_text_contents())
    assert {"Field map", "Variogram", "Normal plot of residuals", "Models tried"} <= headings
    z = page.locator(".trial .plot").first.evaluate("(plot) => plot.data[0].z")
    for plot in run.rows("plots", trial="S002 2022", left_out=None):
        assert z[int(plot["row"]) - 1][int(plot["column"]) - 1] == pytest.approx(plot["value"])


def test_a_status_has_a_sign_and_the_worst_come_first(show):
    page = show(case("troubled"))
    open_trial(page)
    assert page.locator(".tile b").all_text_contents() == ["✕", "!", "!", "✓", "✓"]
    excluded = case("troubled").rows("trials", status="excluded")[0]
    assert page.locator(".trial .alert").text_content() == excluded["reason"]


def test_the_keyboard_reaches_the_parts_and_the_chooser_the_analyses(show):
    page = show(case("split"))
    page.get_by_role("combobox").select_option(index=2)
    page.get_by_role("tab", name="Variety list").press("ArrowRight")
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    assert page.locator(".trial h3").is_visible()
    page.get_by_role("combobox").select_option(index=2 + 3)
    fourth = case("split").document["analyses"][3]
    assert page.locator("h1").text_content() == fourth["list"]["title"]


def test_hostile_labels_stay_text(show):
    page = show(case("hostile"))
    assert sorted(names(page)) == sorted(HOSTILE)
    assert page.locator("h1").text_content() == HOSTILE_TRAIT
    compare(page, *HOSTILE[:2])
    page.get_by_role("tab", name="Trials").click()
    draw_everything(page)
    points = page.get_by_label("GGE biplot")
    for index, label in enumerate(sorted(HOSTILE)):
        points.evaluate(HOVER, index)
        points.locator(".hovertext").get_by_text(label, exact=True).wait_for()
    assert page.locator("main :is(img, script, a[href], i), .main-svg a").count() == 0
    assert page.title() != "hit"


def test_printing_gives_every_part_within_the_width_of_the_paper(show):
    page = show(case("hostile"))
    assert page.pdf(format="A4").startswith(b"%PDF")
    assert page.locator("section:visible").count() == 1
    page.set_viewport_size({"width": 703, "height": 1000})
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    page.emulate_media(media="print")
    printed_parts = page.locator("h2:visible").all_text_contents()
    assert printed_parts == ["Variety list", "Trials", "Series", "Methods", "Notes"]
    assert page.evaluate("document.documentElement.scrollWidth") <= 703
