import math

import numpy as np
import pytest

from wearwatch.messages.fault_codes import FAULT_CODES, are_fault_codes, spans_a_code


def test_every_code_is_found_in_an_array_and_nothing_else_is():
    codes = np.array(sorted(FAULT_CODES))
    others = [*np.nextafter(codes, 0), 0.0, 1e300, -1e300, math.inf, -math.inf, math.nan]
    values = np.array([[*codes, *others]] * 2)
    assert are_fault_codes(values).tolist() == [[x in FAULT_CODES for x in values[0]]] * 2


@pytest.mark.parametrize(
    ("least", "most", "expected"),
    [
        (0.0, 300.0, False),
        (9999.0, 9999.0, True),
        (9000.0, 9999.5, True),
        (1e10, math.inf, False),
        (-math.inf, math.inf, True),
        (math.nan, math.nan, False),
    ],
)
def test_a_range_spans_a_code_if_one_lies_within_it_or_at_an_end(least, most, expected):
    assert spans_a_code(least, most) is expected
