import pytest

from tests.browser import chromium
from tests.view.page import SPY, Page


@pytest.fixture(scope="session")
def driver():
    with chromium() as driver:
        driver.execute_cdp_cmd("Page.addScriptToEvaluateOnNewDocument", {"source": SPY})
        yield driver


@pytest.fixture
def page(driver):
    page = Page(driver)
    yield page
    faults = page.faults()
    driver.get("about:blank")
    assert not faults
