from itertools import pairwise

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gisdata.classes import equal_count_classes, widening_classes


@given(
    st.lists(st.floats(-1e12, 1e12), min_size=1, max_size=30),
    st.sampled_from([equal_count_classes, widening_classes]),
)
def test_every_value_has_a_class(values, classify):
    classes = classify(np.array(values), 5)
    assert 1 <= len(classes) <= 5
    assert classes[0].low <= min(values)
    assert max(values) <= classes[-1].high
    assert all(one.high == other.low for one, other in pairwise(classes))


def test_limits_are_round():
    labels = [each.label for each in equal_count_classes(np.linspace(3, 3998, 100), 4)]
    assert labels == ["0 to 1,000", "1,000 to 2,000", "2,000 to 3,000", "3,000 to 4,000"]


def test_one_extreme_value_does_not_flatten_the_rest():
    classes = equal_count_classes(np.array([-1e9, *range(100)]), 4)
    assert len(classes) == 4


def test_the_greatest_value_is_in_the_last_class_despite_rounding():
    values = np.array([1.1920928955078146e-07, -25000.0])
    assert widening_classes(values, 5)[-1].high >= values[0]
