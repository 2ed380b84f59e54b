"""How intervals and ranges are printed."""

import re

import numpy as np
import pytest

from flexbin import FlexbinError, fit
from flexbin.core.intervals import describe, span


def described(median, low, high):
    return describe({"median": median, "low": low, "high": high})


@pytest.mark.parametrize(
    "values, text",
    [
        ((22365.3, 4899.95, 110235), "22000 [4900, 110000]"),
        ((2.0004, 1.8812, 2.1299), "2.00 [1.88, 2.13]"),
        ((-0.0012, -1.234, 1.251), "0.0 [-1.2, 1.3]"),
        ((4, 3, 6), "4 [3, 6]"),
        ((13, 1, 90.05), "13 [1, 90]"),
        ((1.234, 0.001234, 1234.5), "1.2 [0.0012, 1230]"),
        ((1.3e9 + 12.34, 1.3e9 + 10.01, 1.3e9 + 15.27), "1300000012.3 [1300000010.0, 1300000015.3]"),
        ((2.013e42, 1.52e42, 2.61e42), "2.01e+42 [1.52e+42, 2.61e+42]"),
        ((2.5, 2.5, 2.5), "2.5 [2.5, 2.5]"),
        ((1, 0, np.inf), "1 [0, inf]"),
        ((np.nan,) * 3, "nan [nan, nan]"),
    ],
)
def test_intervals(values, text):
    assert described(*values) == text


def test_ranges():
    assert span(5, 100) == "5 to 100"
    assert span(1 / 3, 200 / 3, digits=3) == "0.333 to 66.7"
    assert span(1.3e9, 1.3e9 + 100.5) == "1300000000 to 1300000100.5"
    assert span(1.0, np.nextafter(1, 2)) == "1 to 1.0000000000000002"


def test_what_is_printed_is_within_a_small_part_of_the_width_at_any_scale():
    rng = np.random.default_rng(1)
    for _ in range(2000):
        size = 10 ** rng.uniform(-60, 60)
        low, median, high = np.sort(size * (rng.normal() + 10 ** rng.uniform(-11, 2) * rng.normal(size=3)))
        shown = [float(part) for part in re.split(r" \[|, ", described(median, low, high)[:-1])]
        assert shown == pytest.approx([median, low, high], rel=0, abs=0.026 * (high - low))
        ends = [float(part) for part in span(low, high).split(" to ")]
        assert ends == pytest.approx([low, high], rel=0, abs=1e-4 * (high - low))


def test_bounds_far_from_zero_are_told_apart_in_messages():
    times = 1.3e9 + np.array([1.5, 2.25, 200.0])
    with pytest.raises(FlexbinError, match=r"bounds \(1300000000, 1300000100\): .*1300000200"):
        fit(times, (1.3e9, 1.3e9 + 100))
    with pytest.raises(FlexbinError, match="t 1300000000 to 1300000100"):
        fit({"t": times, "m": [1.1, 2.3, 3.7]}, {"t": (1.3e9, 1.3e9 + 100), "m": (0, 5)})
