"""Someone at the page, who finds every control by its label."""

import os
from pathlib import Path

import pytest

playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect
PATIENCE_MS = 90_000
expect.set_options(timeout=PATIENCE_MS)

TABLET = {"width": 768, "height": 1024}
_UNLABELLED = """() => [...document.querySelectorAll("input, select, textarea, button, progress")]
    .filter((control) => control.checkVisibility())
    .filter((control) => !control.labels.length && !control.ariaLabel)
    .filter((control) => control.tagName !== "BUTTON" || !control.textContent.trim())
    .map((control) => control.outerHTML)"""
_OVERFLOW = "document.documentElement.scrollWidth - document.documentElement.clientWidth"


class Visitor:
    """A browser of its own. A script's error, a policy's complaint or another host fails a test."""

    def __init__(self, browser, url, viewport=TABLET):
        self.url = url
        self.complaints = []
        self.context = browser.new_context(viewport=viewport, ignore_https_errors=True)
        self.context.set_default_timeout(PATIENCE_MS)
        self.context.on("console", self._hear)
        self.context.on("weberror", lambda error: self.complaints.append(error.error.stack))
        self.context.on("request", self._see)
        self.page = self.context.new_page()
        self.page.goto(url)

    def _hear(self, message):
        # Chromium logs every refusal, and every try during an outage.
        if not message.text.startswith("Failed to load resource"):
            self.complaints.append(message.text)

    def _see(self, request):
        if not request.url.startswith((self.url, "data:", "blob:")):
            self.complaints.append(request.url)

    def reopen(self):
        self.page.close()
        self.page = self.context.new_page()
        self.page.goto(self.url)

    def close(self):
        self.context.close()
        assert self.complaints == []

    def sign_in(self, token):
        self.page.get_by_label("Your token").fill(token)
        self.press("Sign in")
        self.sees_heading("Your analyses")

    def button(self, name):
        return self.page.get_by_role("button", name=name)

    def press(self, name):
        self.button(name).first.click()

    def tab_to(self, name):
        """Reach a button with the Tab key alone, and press Enter."""
        expect(self.button(name)).to_be_visible()
        for _ in range(100):
            self.page.keyboard.press("Tab")
            if self.button(name).evaluate("(button) => button === document.activeElement"):
                self.page.keyboard.press("Enter")
                return
        raise AssertionError(f"Tab does not reach {name}")

    def follow(self, name):
        self.page.get_by_role("link", name=name, exact=True).first.click()

    def sees(self, text):
        expect(self.page.get_by_text(text).filter(visible=True).first).to_be_visible()

    def sees_heading(self, name):
        expect(self.page.get_by_role("heading", name=name, exact=True)).to_be_visible()

    def add_files(self, *paths):
        self.page.get_by_label("Choose files").set_input_files(paths)
        files = self.page.get_by_role("list", name="Files")
        for path in paths:
            if path.suffix != ".toml":
                expect(files).to_contain_text(path.name)
        expect(self.page.get_by_role("list", name="Uploads")).to_be_empty()

    def check(self, *paths):
        self.press("New analysis")
        self.add_files(*paths)
        self.press("Check the files")

    def go_on(self):
        self.press("Go on to the choices")
        expect(self.button("Add as a control")).to_be_enabled()

    def run(self, name):
        self.page.get_by_label("Name of this analysis").fill(name)
        self.press("Run the analysis")
        self.sees_heading(name)
        return self.analysis_id

    @property
    def analysis_id(self):
        return self.page.url.rpartition("/")[2]

    def report(self):
        return self.page.frame_locator("iframe")

    def download(self, name, folder):
        with self.page.expect_download() as waiting:
            self.page.get_by_text(name).click()
        path = folder / waiting.value.suggested_filename
        waiting.value.save_as(path)
        return path

    def cells(self, selector):
        rows = self.page.locator(f"{selector} tbody tr").all()
        return [row.locator("td").all_text_contents() for row in rows]

    def look(self, name):
        """Hold the screen to its width and its labels. $STOOK_TEST_SCREENS gets its picture."""
        if folder := os.environ.get("STOOK_TEST_SCREENS"):
            self.page.screenshot(path=Path(folder, f"{name}.png"), full_page=True)
        assert self.page.evaluate(_UNLABELLED) == []
        assert self.page.evaluate(_OVERFLOW) == 0
