import json
import shutil

import numpy as np
import pandas as pd
import pytest

import scphylo as sp
from support.data import cn


class Viewer:
    """A page in the browser, with places given in rows and columns."""

    def __init__(self, page):
        self.page = page
        self.data = json.loads(page.text_content("#data"))

    @property
    def frame(self):
        return json.loads(self.page.get_attribute("#picture", "data-frame"))

    def text(self, name):
        return self.page.text_content(f"#{name}")

    def _on_page(self, x, row):
        self.page.locator("#picture").scroll_into_view_if_needed()
        frame = self.frame
        box = self.page.locator("#picture").bounding_box()
        first, last = frame["rows"]
        return box["x"] + x, box["y"] + frame["top"] + frame["height"] * (row - first) / (last - first)

    def entry(self, row, column):
        """The x and y on the page of the middle of an entry of the heatmap."""
        frame = self.frame
        edges = self.data["columns"]["edges"]
        middle = (edges[column] + edges[column + 1]) / 2
        span_start, span_stop = frame["span"]
        share = (middle - span_start) / (span_stop - span_start)
        return self._on_page(frame["left"] + frame["width"] * share, row + 0.5)

    def hover(self, row, column):
        self.page.mouse.move(*self.entry(row, column))
        return self.text("status").split(" | ")

    def click_branch(self, node, view="cells"):
        tree = self.data[view]["tree"]
        share = (tree["x"][node] + tree["x"][tree["parent"][node]]) / 2
        self.page.mouse.click(*self._on_page(16 + share * (self.frame["tree"] - 16), tree["y"][node]))

    def click_track(self, track, row):
        self.page.mouse.click(*self._on_page(self.frame["tree"] + 14 + 14 * track, row + 0.5))

    def saved_table(self):
        return pd.read_csv(self.download("csv"), dtype=str, keep_default_na=False)

    def saved_cells(self):
        return self.saved_table()["cell_id"].tolist()

    def node_over(self, *cells):
        tree = self.data["cells"]["tree"]
        names = self.data["cells"]["names"]
        spans = zip(tree["start"], tree["stop"], strict=True)
        return [set(names[start:stop]) for start, stop in spans].index(set(cells))

    def press(self, *keys):
        self.page.focus("#picture")
        for key in keys:
            self.page.keyboard.press(key)

    def search(self, words):
        self.page.fill("#search", words)
        self.page.press("#search", "Enter")
        return self.text("status")

    def download(self, button):
        with self.page.expect_download() as started:
            self.page.click(f"#{button}")
        return started.value.path()


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("chromium is not installed")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program)


@pytest.fixture
def visit(browser):
    """Opens a file. The test fails on any message in the console, dialogue, or request for anything else."""
    context = browser.new_context(viewport={"width": 1366, "height": 720})
    faults = []

    def visit(path):
        def note_other_request(request):
            if request.url != path.as_uri():
                faults.append(request.url)

        page = context.new_page()
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda fault: faults.append(fault))
        page.on("request", note_other_request)
        page.goto(path.as_uri())
        return page

    yield visit
    context.close()
    assert not faults


@pytest.fixture
def viewer(visit, tmp_path):
    def viewer(source, **options):
        path = source
        if hasattr(source, "obs"):
            path = tmp_path / "page.html"
            sp.pl.explore(source, save=path, **options)
        page = visit(path)
        page.wait_for_selector("#picture[data-frame]")
        return Viewer(page)

    return viewer


@pytest.fixture
def small():
    """Three pairs of cells: with a gain on 1, with a loss on 2, and with that loss and more."""
    states = np.full((6, 40), 2)
    states[:2, 5:15] = 4
    states[2:, 20:30] = 1
    states[4:, 32:40] = 3
    states[3, 0] = -1
    adata = cn(states, "1" * 20 + "2" * 20)
    adata.obs["kind"] = pd.Categorical(list("xxyyzz"))
    adata.obs["reads"] = np.arange(6) * 1000
    return adata
