"""The inlined logarithm and exponential, against the C library."""

import math

import numba
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexbin.core import vector_math


@numba.njit
def log_and_exp(x, y):
    return vector_math.log(x), vector_math.exp(y)


@given(st.floats(1e-307, 1e308), st.floats(-707, 708))
def test_inlined_logarithm_and_exponential(x, y):
    assert log_and_exp(x, y) == pytest.approx((math.log(x), math.exp(y)), rel=2e-13, abs=0)
