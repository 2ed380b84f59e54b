"""The linked sampler against its prior, and against an enumerated posterior."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import flexbin
from flexbin.data.rounding import Rounding
from flexbin.data.rounding_nodes import on_rounding
from flexbin.grid.axis import Axis
from flexbin.grid.lattice import lattice
from flexbin.inference.linked.blocks import CellTable
from flexbin.inference.linked.kernel import sweep
from linked_oracle import assert_agree, level_integral, normalised, prior_levels
from oracles import QUICK

NONE = np.empty(0)


def final_walkers(table, max_bins, walkers, steps, beta=1.0, sweeps=1):
    """Independent walkers, all started from one bin."""
    leaves, n_leaves, rng = np.zeros((walkers, max_bins, 4)), np.ones(walkers, np.int64), np.random.default_rng(1)
    leaves[:, 0, 2] = 0.3
    for _ in range(sweeps):
        if not table.exposure.any():  # nothing holds the level
            leaves[..., 1] -= leaves[:, :1, 1].copy()
        seeds = rng.integers(2**63, size=walkers, dtype=np.uint64)
        sweep(table, leaves, n_leaves, np.empty(walkers), np.full(walkers, beta), seeds, steps)
    return leaves, n_leaves


def exact_table(counts, exposure):
    return CellTable(
        np.array(counts, float), NONE.astype(int), np.zeros(1, int), NONE, NONE, np.array(exposure, float), NONE
    )


def test_no_data_returns_the_prior():
    leaves, bins = final_walkers(exact_table(np.zeros(30), np.zeros(30)), 12, 1500, 500, sweeps=5)
    scale, several = leaves[:, 0, 2], bins > 2
    assert stats.chisquare(np.bincount(bins)[1:]).pvalue > 1e-3 and bins.max() == 12
    assert stats.kstest(scale, stats.loguniform(0.02, 1.5).cdf).pvalue > 1e-3
    for step in np.diff(leaves[several, :3, 1]).T:
        assert stats.kstest(step / scale[several], stats.t(3).cdf).pvalue > 1e-3
    edges = np.concatenate([own[1:k, 0] for own, k in zip(leaves, bins, strict=True)]).astype(int)
    assert stats.chisquare(np.bincount(edges, minlength=30)[1:]).pvalue > 1e-3


def prior_walkers(cells, walkers, rng):
    """Exact draws of the prior, with as many bins allowed as there are cells."""
    leaves, bins = np.zeros((walkers, cells, 4)), rng.integers(1, cells + 1, walkers)
    nodes = 1 + np.argsort(rng.random((walkers, cells - 1)), axis=1)
    leaves[:, 1:, 0] = np.sort(np.where(np.arange(1, cells) < bins[:, None], nodes, cells), axis=1)
    leaves[..., 2] = stats.loguniform(0.02, 1.5).rvs((walkers, 1), random_state=rng)
    leaves[..., 1] = np.cumsum(leaves[..., 2] * rng.standard_t(3, (walkers, cells)), axis=1)
    return leaves, bins


def test_a_short_block_leaves_the_prior_as_it_is():
    """A long one would forget whether it began by splitting or by merging."""
    rng, walkers = np.random.default_rng(1), 20_000
    (leaves, bins), table = prior_walkers(8, walkers, rng), exact_table(np.zeros(8), np.zeros(8))
    for _ in range(5):
        seeds = rng.integers(2**63, size=walkers, dtype=np.uint64)
        sweep(table, leaves, bins, np.empty(walkers), np.ones(walkers), seeds, 6)
    assert stats.chisquare(np.bincount(bins)[1:]).pvalue > 1e-3


def test_events_that_could_lie_anywhere_leave_a_hot_walker_with_the_prior_shape():
    """Placed in cells they would seem to say much, so this rests wholly on undoing the placing's temperature."""
    rng, walkers, events, beta = np.random.default_rng(1), 4000, 40, 0.3
    table = CellTable(
        np.zeros(3), np.zeros(events, int), 3 * np.arange(events + 1), np.ones(3 * events), NONE, np.ones(3), NONE
    )
    (leaves, bins), (fresh, fresh_bins) = (prior_walkers(3, size, rng) for size in (walkers, 10 * walkers))

    def levels(leaves, bins):
        reached = (leaves[:, :, :1] <= np.arange(3)) & (np.arange(3) < bins[:, None])[..., None]
        return np.take_along_axis(leaves[..., 1], reached.sum(axis=1) - 1, axis=1)

    total = rng.gamma(beta * events, 1 / beta, walkers)
    leaves[..., 1] += np.log(total / np.exp(levels(leaves, bins)).sum(axis=1))[:, None]
    seeds = rng.integers(2**63, size=walkers, dtype=np.uint64)
    sweep(table, leaves, bins, np.empty(walkers), np.full(walkers, beta), seeds, 1200)
    assert (
        stats.ks_2samp(*(np.ptp(levels(*own), axis=1) for own in ((leaves, bins), (fresh, fresh_bins)))).pvalue > 1e-3
    )
    assert stats.kstest(leaves[:, 0, 2], stats.loguniform(0.02, 1.5).cdf).pvalue > 1e-3


def summaries(heights, bins, scale, exposure):
    shares = heights * exposure / (heights @ exposure)[:, None]
    return np.column_stack([bins[:, None] == np.arange(1, 5), np.log(scale), shares, shares**2])


@pytest.mark.parametrize("blurred, beta", [(False, 1.0), (True, 1.0), (False, 0.5), (True, 0.5)])
def test_matches_the_enumerated_posterior(blurred, beta):
    exposure, rng = np.array([0.3, 1.0, 2.0, 0.7]), np.random.default_rng(2)
    events = np.eye(4)[np.repeat([0, 1, 2, 3], [6, 7, 2, 0])]
    table = exact_table(events.sum(axis=0), exposure)
    if blurred:
        events = events + 0.15 * rng.random(events.shape)
        table = CellTable(np.zeros(4), np.zeros(15, int), 4 * np.arange(16), events.ravel(), NONE, exposure, NONE)
    leaves, bins = final_walkers(table, 4, 2000, 3000, beta)
    own = [np.repeat(w[:k, 1], np.diff(w[:k, 0], append=4).astype(int)) for w, k in zip(leaves, bins, strict=True)]
    found = summaries(np.exp(own), bins, leaves[:, 0, 2], exposure)

    def check(temper):
        levels, prior_bins, scale, prior = prior_levels(4, 200_000, rng)
        weights = normalised(level_integral(np.exp(levels), events, exposure, temper), prior)
        assert_agree(found, summaries(np.exp(levels), prior_bins, scale, exposure), weights, len(bins))

    check(beta)
    with pytest.raises(AssertionError):  # a slightly wrong target must fail
        check(0.8 * beta)
    assert stats.kstest(beta * np.exp(own) @ exposure, stats.gamma(15 * beta).cdf).pvalue > 1e-3


@pytest.mark.parametrize("scale, temperatures", [("linear", 1), ("log", 2), ("comoving", 1)])
def test_a_whole_fit_with_samples_and_selection_matches_it_too(scale, temperatures):
    rng = np.random.default_rng(3)
    samples = np.clip(rng.normal(rng.uniform(0.3, 0.8, (12, 1)), 0.15, (12, 300)), 0.21, 1.39)
    weights, found = rng.uniform(0.5, 2, samples.shape), rng.triangular(0.2, 0.2, 1.5, 5000)
    catalogue = flexbin.Catalogue.from_samples(samples, weights, injections=(found, np.full(5000, 1e-3)))
    options = {"lattice": 4, "smooth": False, "max_proposals": 10**6, "temperatures": temperatures, **QUICK}
    fit = flexbin.fit(catalogue, (0.2, 1.4), heights="linked", scale=scale, **options)
    nodes, axis = fit._draws.lattice, fit._draws.axis
    middles, fine = (nodes[:-1] + nodes[1:]) / 2, np.linspace(nodes[:-1], nodes[1:], 400)
    events = np.array([np.histogram(x, nodes, weights=w)[0] for x, w in zip(samples, weights, strict=True)])
    events *= axis.slope(fine).mean(axis=0)
    exposure = np.histogram(found, nodes, weights=1e-3 * axis.slope(found))[0]
    levels, bins, steps, prior = prior_levels(4, 200_000, rng)
    weights = normalised(level_integral(np.exp(levels), events, exposure), prior)
    heights = fit.rate(middles) / axis.per_unit(middles)
    own = summaries(heights, fit.n_bins, fit._draws.scales, exposure)
    assert_agree(own, summaries(np.exp(levels), bins, steps, exposure), weights, min(fit.diagnostics["ess"].values()))
    assert np.mean(heights @ exposure) == pytest.approx(12, abs=0.3)


@given(st.integers(0, 10**6), st.integers(1, 300), st.sampled_from(["linear", "log"]), st.floats(1e-6, 1))
def test_a_lattice_spans_the_bounds_and_follows_the_events(seed, size, scale, spread):
    values, axis = 3 + spread * np.random.default_rng(seed).random(size), Axis(1, 50, scale)
    nodes = lattice(axis, 256, values)
    assert (nodes[0], nodes[-1]) == (1, 50) and (np.diff(nodes) > 0).all()
    assert np.diff(axis.to_u(nodes)).max() <= 2.001 * np.ptp(axis.ends) / 256
    assert size < 30 or np.sum((nodes > values.min()) & (nodes < values.max())) > 50


def test_a_power_of_ten_keeps_its_own_cell():
    values, axis = np.repeat([1.0, 2, 9, 10, 20], 20), Axis(0.55, 55, "log")
    nodes = on_rounding(lattice(axis, 256, values), values, Rounding(None, 1), axis)
    assert all(np.isclose(nodes, end).any() for end in (0.95, 1.5, 9.5, 15))


@given(st.integers(0, 10**6), st.sampled_from([1.0, 0.1, 1 / 60]))
def test_no_node_cuts_a_rounding_interval(seed, step):
    values, axis = np.round(step * np.random.default_rng(seed).poisson(40, 200), 3), Axis(0, 100 * step)
    nodes = on_rounding(lattice(axis, 256, values), values, Rounding(round(step, 3)), axis)
    inner = nodes[(nodes > values.min()) & (nodes < values.max())]
    assert np.abs(inner / step % 1 - 0.5).max() < 0.05 and np.diff(inner).max() < 1.1 * step
