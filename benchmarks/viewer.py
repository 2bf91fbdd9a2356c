"""The size of the viewer's page, and the time to write, open and redraw it in chromium at laptop size."""

import shutil
import statistics
import tempfile
import time
from pathlib import Path

from anndata import AnnData
from playwright.sync_api import Browser, sync_playwright

import scphylo as sp
from common import show, timed, tumour_path, warm_up


def measure(browser: Browser, adata: AnnData, path: Path) -> dict[str, float]:
    _, writing = timed(sp.pl.explore, adata, tree="sitka", save=path)
    page = browser.new_page(viewport={"width": 1366, "height": 720})
    started = time.perf_counter()
    page.goto(path.as_uri())
    page.wait_for_selector("#picture[data-frame]")
    opening = time.perf_counter() - started
    redraws = []
    page.focus("#picture")
    for key in "+++---wwss0" * 3:
        page.keyboard.press(key)
        redraws.append(float(page.get_attribute("#picture", "data-milliseconds")))
    return {
        "MB": path.stat().st_size / 1e6,
        "seconds to write": writing,
        "seconds to the first picture": opening,
        "redraw, median ms": statistics.median(redraws),
        "redraw, slowest ms": max(redraws),
        "says that it is summarised": page.locator(".notice").count(),
    }


if __name__ == "__main__":
    warm_up("clone")
    sets = {"SA1035": sp.io.read_cn(tumour_path("SA1035")), "100,000": sp.sim.copy_number(100_000, n_bins=5000)}
    table = {}
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        for name, adata in sets.items():
            sp.tl.sitka(adata)
            sp.tl.clones(adata)
            table[name] = measure(browser, adata, Path(folder, f"{name}.html"))
    show("The viewer", table)
