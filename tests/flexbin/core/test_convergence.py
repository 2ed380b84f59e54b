"""R-hat and the effective sample size, against ArviZ."""

import numpy as np
import pytest

from flexbin.core.convergence import effective_size, r_hat


@pytest.mark.parametrize("correlation, shift", [(0, 0), (0.9, 0), (0.5, 0.5)])
def test_diagnostics_agree_with_arviz(correlation, shift):
    from arviz_stats.base import array_stats
    from scipy.signal import lfilter

    chains = lfilter([1], [1, -correlation], np.random.default_rng(1).normal(size=(8, 1000)))
    chains[0] += shift
    for values in (chains, np.round(chains)):
        assert r_hat(values) == pytest.approx(array_stats.rhat(values), rel=1e-9)
        assert effective_size(values) == pytest.approx(array_stats.ess(values), rel=0.03)


def test_diagnostics_of_constant_and_stuck_chains():
    assert r_hat(np.ones((4, 100))) == 1 and effective_size(np.ones((4, 100))) == 400
    assert r_hat(np.repeat([[1.0], [1], [2], [2]], 100, axis=1)) > 2
