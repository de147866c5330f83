import pytest

from tests.support.planning import HandFedService, mill_plant, planning_site, pump_site


@pytest.fixture
def site():
    with planning_site(HandFedService(mill_plant())) as site:
        site.wear("mill-1", 6, ago=1)
        site.replan()
        yield site


@pytest.fixture
def pumps():
    """The tutorial's wear rings. P-101 last read 1.3 mm, ten days ago, with its meter at 25,800."""
    with pump_site() as site:
        site.ring("P-101", 6300, days_ago=10, meter=25_800)
        yield site
