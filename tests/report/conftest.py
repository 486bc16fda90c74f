"""One browser for the tests of both pages."""

import pytest
from report.browser import Browser


@pytest.fixture(scope="session")
def chromium(tmp_path_factory):
    started = Browser(tmp_path_factory.mktemp("browser"))
    yield started
    started.close()


@pytest.fixture
def browser(chromium):
    """The browser. A test fails if a page raised an error in it, or asked for anything but itself."""
    chromium.errors.clear()
    chromium.requests.clear()
    yield chromium
    assert chromium.errors == []
    assert [
        url for url in chromium.requests if not url.startswith("data:") and not url.endswith(".html")
    ] == []
