"""The anchored minimisers, against the exact posterior of a normal measurement."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

import remap
from remap.models.model import definition_of
from remap.priors.space import Space, is_even
from remap.sampling.least_squares import Distances, descend


def minimisers(measured, error, even, value, rng):
    """Of draws that scatter about the measurement as its likelihood does."""
    draws, anchors = measured + error * rng.normal(size=(1000, 1)), rng.normal(size=(1000, 1))
    problem = Distances(lambda unit: 0.01 * value(unit) / error, 0.01 * draws / error, anchors, 1e4, np.array([even]))
    return value(ndtr(descend(problem, 0 * anchors, np.arange(1000))[0][:, 0]))


@pytest.mark.parametrize("error", [0.02, 0.05, 0.15, 0.4])
def test_a_flat_prior_gives_a_cut_normal_up_to_its_ends(error):
    rng, held, beyond = np.random.default_rng(1), [], []
    for measured in rng.normal(np.linspace(0, 1, 100), error):  # of truths from the prior, as coverage requires
        exact = stats.truncnorm(-measured / error, (1 - measured) / error, measured, error)
        ranks = exact.cdf(minimisers(measured, error, True, lambda unit: unit, rng))
        held.append(np.ptp(np.quantile(ranks, [0.05, 0.95])))
        beyond.append(np.mean(np.abs(ranks - 0.5) > 0.48))
    assert np.mean(held) == pytest.approx(0.9, abs=0.025)
    assert np.mean(beyond) == pytest.approx(0.04, abs=0.02)  # no heap on a limit


def test_a_normal_prior_gives_the_exact_posterior():
    own = minimisers(2.0, 0.5, False, ndtri, np.random.default_rng(2))
    assert stats.kstest(own, stats.norm(2 / 1.25, 0.5 / 1.25**0.5).cdf).pvalue > 1e-3


def test_which_priors_count_as_flat():
    flat = {"a": (0, 1), "b": remap.LogUniform(1, 2), "c": stats.uniform(), "d": stats.loguniform(1, 2), "e": (-1, "a")}
    assert all(map(is_even, Space(flat).free.values()))
    assert not any(map(is_even, Space({"a": stats.norm(), "b": stats.beta(5, 5)}).free.values()))
    for alpha in 1, 4:
        shares = remap.Model(lambda x, a, b: x * a * b, {("a", "b"): remap.Dirichlet(alpha, alpha, alpha)})
        assert [is_even(p) for p in definition_of(shares).space(np.array([[0, 1.0]])).free.values()] == [alpha == 1] * 2
