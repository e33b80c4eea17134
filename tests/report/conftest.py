import pytest

from tests.browser import chromium


@pytest.fixture(scope="session")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def show(browser, tmp_path):
    """Opens a page's text or file, and afterwards checks that it logged and fetched nothing."""

    def open_page(page, **size):
        if isinstance(page, str):
            (tmp_path / "page.html").write_text(page, encoding="utf-8")
            page = tmp_path / "page.html"
        browser.open(page, **size)
        assert browser.errors() == []
        browser.wait_for("document.body.dataset.drawn")
        assert browser.requests() == [page.as_uri()]
        return browser

    yield open_page
    assert browser.errors() == []
    assert browser.requests() == []
