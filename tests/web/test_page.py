"""The whole path in headless Chromium, against a real server with TLS and tokens."""

import hashlib
import subprocess
import tomllib
import zipfile

import openpyxl
import pytest

import stook
from tests.services.cases import assert_same_tables
from tests.services.processes import STOOK, until
from tests.web.files import VARIETIES, assert_same_means, local, plots, write_csv, write_german
from tests.web.visitor import expect

pytestmark = pytest.mark.slow
DROP = """([name, text]) => {
    const dataTransfer = new DataTransfer();
    dataTransfer.items.add(new File([text], name));
    const event = new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true });
    document.getElementById("drop").dispatchEvent(event);
}"""


def test_the_example_by_keyboard_alone_and_again_in_a_terminal(visitor, tmp_path):
    visitor.look("home-empty")
    visitor.tab_to("New analysis")
    visitor.sees_heading("Add your files")
    visitor.tab_to("Take the example")
    visitor.sees("Traits and trials")
    moisture = visitor.page.get_by_label("Column moisture").locator("option:checked")
    expect(moisture).to_have_text("Used by the plan")
    visitor.look("check")
    visitor.tab_to("Go on to the choices")
    expect(visitor.button("Add as a control")).to_be_enabled()
    visitor.tab_to("Remove: V0003")
    expect(visitor.button("Remove: V0003")).to_be_hidden()
    visitor.look("choices")
    visitor.tab_to("Run the analysis")
    expect(visitor.report().get_by_text("V0001").first).to_be_visible()
    visitor.look("results")
    visitor.report().get_by_text("V0001").first.click()
    expect(visitor.report().get_by_role("heading", name="V0001").first).to_be_visible()

    assert openpyxl.load_workbook(visitor.download("Download the workbook", tmp_path)).sheetnames
    with zipfile.ZipFile(visitor.download("Download everything", tmp_path)) as archive:
        archive.extractall(tmp_path / "page")
    folder = tmp_path / "page" / "stook-results"
    downloaded = stook.Results.read(folder)
    assert downloaded.manifest["plan"]["controls"] == ["V0001", "V0002"]

    subprocess.run([*STOOK, "example", tmp_path / "terminal"], check=True)
    visitor.page.get_by_text("The plan", exact=True).click()
    plan = visitor.download("Download the plan", tmp_path / "terminal")
    assert plan.read_bytes() == (tmp_path / "page" / "plan.toml").read_bytes()
    _, *words = visitor.page.locator("#command").text_content().split()
    subprocess.run([*STOOK, *words, "--workers=1"], cwd=plan.parent, check=True)
    again = plan.parent / "stook-results"
    assert_same_tables(downloaded, stook.Results.read(again))
    assert sorted(path.name for path in folder.iterdir()) == sorted(p.name for p in again.iterdir())
    for path in folder.glob("*.arrow"):
        assert (
            hashlib.sha256(path.read_bytes()).hexdigest() in (folder / "manifest.json").read_text()
        )


def test_german_spreadsheets_with_a_question_and_every_choice(visitor, agency, token, tmp_path):
    paths = write_german(tmp_path)
    page = visitor.page
    visitor.press("New analysis")
    visitor.add_files(*paths)
    visitor.look("files")
    visitor.press("Check the files")
    visitor.sees("Only the column 'Feld' tells many of the plots apart. What is it?")
    expect(visitor.button("Go on to the choices")).to_be_hidden()
    visitor.look("question")
    page.get_by_label("It is the site").check()
    visitor.press("Answer")
    visitor.sees("192 plots, 8 trials, 8 varieties, 2 traits.")
    visitor.sees("Köln 2023")
    visitor.go_on()

    page.get_by_label("Which way Lager is better").select_option("Lower is better")
    for control in ("Café", "Brons"):
        page.get_by_label("Variety").select_option(control)
        visitor.press("Add as a control")
        expect(visitor.button(f"Remove: {control}")).to_be_visible()
    page.get_by_label("2023", exact=True).uncheck()
    visitor.sees("Left out: 2023.")
    page.get_by_label("2024", exact=True).click()
    visitor.sees("Keep at least one year.")
    expect(page.get_by_label("2024", exact=True)).to_be_checked()
    # Closing the page loses none of the choices.
    visitor.reopen()
    visitor.follow("Go on with the one you began")
    visitor.press("Check the files")
    visitor.go_on()
    plan = {
        "controls": ["Café", "Brons"],
        "years": ["2024"],
        "columns": {"site": "Feld"},
        "trait": {"Lager": {"better": "low"}},
    }
    assert tomllib.loads(visitor.page.get_by_label("Text of the plan").input_value()) == plan
    expect(visitor.page.get_by_label("Which way Lager is better")).to_have_value("low")
    analysis_id = visitor.run("Weizen 2024")
    visitor.sees("Done.")
    with agency.connect(token) as client:
        assert [(each.id, each.name) for each in client.list()] == [(analysis_id, "Weizen 2024")]
        assert_same_means(client.fetch(analysis_id), local(paths, plan))


def test_roles_are_corrected_and_a_plan_is_typed_and_uploaded(visitor, tmp_path):
    header = ("year", "site", "rep", "variety", "yield", "lodging")
    visitor.check(write_csv(tmp_path / "swapped.csv", plots(), header))
    page = visitor.page
    page.get_by_label("Column year").select_option("Site")
    page.get_by_label("Column site").select_option("Year")
    page.get_by_label("Column lodging").select_option("Leave out")
    visitor.press("Check again, corrected")
    visitor.sees("192 plots, 8 trials, 8 varieties, 1 trait.")
    visitor.sees("Köln 2023")
    page.get_by_label("Column lodging").select_option("Trait")
    visitor.press("Apply the corrections")
    visitor.sees("2 traits.")
    visitor.go_on()
    page.get_by_label("yield", exact=True).uncheck()
    page.get_by_label("Try spatial models").check()
    text = page.get_by_label("Text of the plan")
    until(lambda: "aic" in text.input_value())
    assert tomllib.loads(text.input_value()) == {
        "traits": ["lodging"],
        "columns": {"site": "year", "year": "site"},
        "input": {},
        "stage1": {"select": "aic"},
    }

    text.fill("contrls = ['Asano']")
    expect(visitor.button("Add as a control")).to_be_disabled()
    visitor.press("Run the analysis")
    visitor.sees("line 1, column 1: there is no key 'contrls'. Did you mean 'controls'?")
    visitor.look("bad-plan")
    (tmp_path / "mine.toml").write_text("# mine\ncontrols = ['Dante']", encoding="utf-16")
    page.get_by_label("Upload a plan").set_input_files(tmp_path / "mine.toml")
    expect(visitor.button("Remove: Dante")).to_be_enabled()
    expect(page.get_by_label("yield", exact=True)).to_be_checked()
    assert text.input_value().startswith("# mine")


def test_a_broken_file_and_one_too_large_say_why(visitor, tmp_path):
    book = write_german(tmp_path)[1]
    book.write_bytes(book.read_bytes()[:3000])
    with pytest.raises(stook.InputError) as refused:
        local(book, None)
    visitor.check(book)
    visitor.sees(refused.value.message.replace(str(book), book.name))
    expect(visitor.button("Go on to the choices")).to_be_hidden()
    visitor.look("broken")

    visitor.follow("Change the files")
    visitor.press(f"Remove: {book.name}")
    (tmp_path / "large.csv").write_bytes(b"x" * (3 << 20))
    visitor.page.get_by_label("Choose files").set_input_files(tmp_path / "large.csv")
    visitor.sees("It has 3 MiB, and the limit is 2 MiB.")
    visitor.page.evaluate(DROP, ["dropped.csv", write_csv(tmp_path / "p", plots()).read_text()])
    expect(visitor.page.get_by_role("list", name="Files")).to_contain_text("dropped.csv")
    visitor.press("Check the files")
    visitor.sees("A file did not arrive. Remove it to go on.")
    visitor.look("too-large")
    visitor.press("Remove: large.csv")
    visitor.press("Check the files")
    visitor.sees("192 plots")


def test_a_slow_upload_shows_its_progress_and_can_be_stopped(visitor, tmp_path):
    (tmp_path / "slow.csv").write_bytes(b"x" * (2 << 20))
    tools = visitor.context.new_cdp_session(visitor.page)
    tools.send("Network.enable")
    slowly = {"offline": False, "latency": 0, "downloadThroughput": -1, "uploadThroughput": 40_000}
    tools.send("Network.emulateNetworkConditions", slowly)
    visitor.press("New analysis")
    visitor.page.get_by_label("Choose files").set_input_files(tmp_path / "slow.csv")
    bar = visitor.page.get_by_role("progressbar", name="slow.csv")
    assert until(lambda: bar.evaluate("(bar) => bar.position")) < 1
    visitor.press("Check the files")
    visitor.sees("Wait until every file has arrived.")
    visitor.look("uploading")
    visitor.press("Remove: slow.csv")
    visitor.press("Check the files")
    visitor.sees("Add a file first")


def test_names_and_labels_stay_text(visitor, tmp_path):
    markup = "<img src=x onerror=console.log(1)>"
    rows = plots([2024], [markup, *VARIETIES[1:]])
    header = ("site", "year", "rep", "variety", "__proto__", "<b>bold")
    visitor.check(write_csv(tmp_path / f"it's {markup}.csv", rows, header))
    visitor.sees(markup)
    visitor.go_on()
    visitor.page.get_by_label("Which way <b>bold is better").select_option("Neither")
    visitor.page.get_by_label("Variety").select_option(markup)
    visitor.press("Add as a control")
    expect(visitor.button(f"Remove: {markup}")).to_be_visible()
    command = visitor.page.locator("#command").text_content()
    echoed = subprocess.check_output(["sh", "-c", f"printf '%s\\n' {command}"], text=True)
    assert echoed.splitlines()[2] == f"it's {markup}.csv"
    visitor.run(markup)
    expect(visitor.report().get_by_text(markup).first).to_be_visible()
    visitor.follow("Your analyses")
    visitor.sees(markup)
    assert visitor.page.locator("main img").count() == 0
