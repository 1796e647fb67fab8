import os
import shutil

import pytest

from jaxmtt.report import render_report

_FLAGS = ["--disable-gpu", "--disable-quic"]


@pytest.fixture(scope="module")
def browser():
    """A browser that JAXMTT_BROWSER names must be there; otherwise the tests skip without one."""
    path = os.environ.get("JAXMTT_BROWSER")
    found = map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))
    if not (path := shutil.which(path) or path if path else next(filter(None, found), None)):
        pytest.skip("install Chromium, or set JAXMTT_BROWSER to its path")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=_FLAGS)


@pytest.fixture
def show(browser, tmp_path):
    """Opens a fit's report, or a file. Any error, refused script or request fails the test."""
    pages, problems = [], []

    def open_report(report, **options):
        if not (path := report if isinstance(report, os.PathLike) else None):
            (path := tmp_path / "report.html").write_text(render_report(report), encoding="utf-8")
        if not pages:
            pages.append(page := browser.new_page(offline=True, **options))
            page.set_default_timeout(60_000)
            page.on("pageerror", lambda error: problems.append(str(error)))
            page.on("console", lambda said: said.type != "error" or problems.append(said.text))
            page.on("request", lambda x: x.url.endswith("/report.html") or problems.append(x.url))
        pages[0].goto(path.as_uri())
        return pages[0]

    yield open_report
    for page in pages:
        page.close()
    assert problems == []
