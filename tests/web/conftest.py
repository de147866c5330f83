import pytest

from tests.support.browser import chromium, complaints
from tests.support.web import HandFedAgent, served


@pytest.fixture
def agent():
    with served(HandFedAgent()) as agent:
        yield agent


@pytest.fixture(scope="session")
def _chromium(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as session:
        yield session


@pytest.fixture
def browser(_chromium):
    _chromium.get("about:blank")
    _chromium.execute_cdp_cmd("Network.clearBrowserCookies", {})
    _chromium.set_window_size(1280, 900)
    complaints(_chromium)
    return _chromium
