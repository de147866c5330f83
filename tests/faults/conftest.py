"""The quick form runs one seed on a light load. For the long form, name the seeds:

WEARWATCH_FAULT_SEEDS=1,2,3,4,5 pytest tests/faults
"""

from contextlib import ExitStack

import pytest

pytest.register_assert_rewrite("tests.faults.trial")

from tests.faults.trial import SEEDS, Trial  # noqa: E402
from tests.support.kafka import shared_kafka  # noqa: E402


@pytest.fixture(params=SEEDS, ids="seed{}".format)
def seed(request):
    return request.param


@pytest.fixture
def make_trial(tmp_path):
    with ExitStack() as stack:

        def make(seed=0, kafka=None, **options):
            return stack.enter_context(Trial(kafka or shared_kafka(), tmp_path, seed, **options))

        yield make
