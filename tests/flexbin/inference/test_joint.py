"""The joint sampler against its prior, and against an enumerated posterior."""

import numpy as np
import pytest
from scipy import stats

import flexbin
from flexbin.data.joint_checks import check_joint_events
from flexbin.inference import joint
from linked_oracle import assert_agree, level_integral, normalised, prior_levels, prior_pair
from oracles import QUICK


@pytest.mark.slow
def test_no_data_returns_the_prior():
    rng, walkers = np.random.default_rng(1), 400
    events = check_joint_events(flexbin.Catalogue(dict(zip("xyz", rng.random((3, 100)), strict=True))))
    target = joint.set_up(events, draws=100, max_bins=6, lattice=20, max_variance=None).target
    leaves, n_leaves = (np.repeat(array, walkers, axis=0) for array in target.start(1, rng))
    target.data = target.data._replace(known=0 * target.data.known, widths=0 * target.data.widths)
    for _ in range(24):
        leaves[..., 2] -= np.where(leaves[..., 0] == 0, leaves[:, 1:2, 2], 0)  # nothing holds the level
        target.sweep(leaves, n_leaves, np.empty(walkers), None, rng.integers(2**63, size=walkers, dtype=np.uint64), 200)
    kept = np.concatenate([own[:n] for own, n in zip(leaves, n_leaves, strict=True)])
    draws = target.complete(n_leaves, kept, np.zeros(walkers), rng)
    for terms in draws.n_terms.T:
        assert stats.binomtest(int(np.sum(terms > 0)), walkers, 0.5).pvalue > 1e-3
    counts = np.bincount(np.minimum(draws.n_terms.ravel(), 4))
    assert stats.chisquare(counts, counts.sum() * np.array([8, 4, 2, 1, 1]) / 16).pvalue > 1e-3
    assert stats.kstest(draws.trends[..., 0].ravel(), stats.norm(0, 2).cdf).pvalue > 1e-3
    assert stats.kstest(draws.trends[..., 1].ravel(), stats.loguniform(0.01, 8).cdf).pvalue > 1e-3
    steps = [np.diff(np.log(f.heights)) / np.repeat(f.scales, f.n_bins)[1:] for f in draws.factors]
    steps = [np.delete(own, np.cumsum(f.n_bins)[:-1] - 1) for own, f in zip(steps, draws.factors, strict=True)]
    assert stats.kstest(np.concatenate(steps), stats.t(3).cdf).pvalue > 1e-3
    assert stats.kstest(draws.terms[:, 4], stats.norm(0, 1.5).cdf).pvalue > 1e-3
    assert stats.chisquare(np.bincount(draws.terms[:, 2].astype(int))).pvalue > 1e-3
    assert stats.chisquare(np.bincount(np.concatenate([f.n_bins for f in draws.factors]))[1:]).pvalue > 1e-3
    assert (
        stats.kstest(np.concatenate([f.scales for f in draws.factors]), stats.loguniform(0.15, 1.5).cdf).pvalue > 1e-3
    )


def tiny(dimensions, sampled, rng):
    """Fourteen events along the diagonal of a box; if `sampled`, with errors, uneven weights and injections."""
    names, true = (
        list("xyz"[:dimensions]),
        np.clip(rng.random((14, 1)) + rng.normal(0, 0.2, (14, dimensions)), 0.02, 0.98),
    )
    if not sampled:
        return flexbin.Catalogue(1 + true, parameters=names)
    samples = 1 + np.clip(rng.normal(true[:, None], 0.2, (14, 12, dimensions)), 0.01, 0.99)
    injections = 1 + rng.beta(1, 1.6, (500, dimensions)), rng.uniform(0.5, 1.5, 500) / 500
    return flexbin.Catalogue.from_samples(
        samples, rng.uniform(0.5, 2, (14, 12)), parameters=names, injections=injections
    )


@pytest.mark.parametrize(
    "dimensions, cells, sampled, cap", [(2, 3, False, 1), (3, 2, False, 1), (2, 3, True, 50), (2, 3, True, 0.9)]
)
def test_matches_the_enumerated_posterior(dimensions, cells, sampled, cap):
    rng, size = np.random.default_rng(4), 300_000
    catalogue = tiny(dimensions, sampled, rng)
    options = {"lattice": cells, "max_variance": cap, "max_proposals": 10**6, "scale": {"y": "log"}, **QUICK}
    fit = flexbin.fit(catalogue, dict.fromkeys(catalogue.parameters, (1, 2)), **options)
    draws, shape = fit._draws, (cells,) * dimensions
    nodes = [draws.lattice(a) for a in range(dimensions)]

    def binned(points, weights, power=1):
        return np.histogramdd(points, nodes, weights=(weights / points[:, 1]) ** power)[0].ravel()

    levels, prior, counts = np.zeros((size, *shape)), 1.0, []
    for a in range(dimensions):
        own, bins, _, weight = prior_levels(cells, size, rng, least=0.15)
        t, curvature = draws.scores[a], stats.loguniform(0.01, 8).rvs((size, 1), random_state=rng)
        own = own + rng.normal(0, 2, (size, 1)) * t - curvature * t**2 / 2
        levels, prior = levels + np.expand_dims(own, [1 + b for b in range(dimensions) if b != a]), prior * weight
        counts.append(bins)
    for a, b in draws.domain.pairs:
        m, n = (draws.cuts[axis].size - 1 for axis in (a, b))
        g, terms = prior_pair(draws.basis[a, :m, :m], draws.basis[b, :n, :n], size, rng)
        for _ in range(3):
            g -= np.log(np.einsum("i,sij->sj", draws.shares[a, :m], np.exp(g)))[:, None]
            g -= np.log(np.einsum("j,sij->si", draws.shares[b, :n], np.exp(g)))[:, :, None]
        g = g[:, draws.coarse_cells(a)][:, :, draws.coarse_cells(b)]
        levels = levels + np.expand_dims(g, [1 + c for c in range(dimensions) if c not in (a, b)])
        counts.append(terms > 0)
    heights = np.exp(levels.reshape(size, -1))
    events, squares = (np.array([binned(x, w, power) for x, w in catalogue.events()]) for power in (1, 2))
    exposure = np.prod(
        np.meshgrid(*(np.diff(np.log(x) if a == 1 else x) for a, x in enumerate(nodes)), indexing="ij"), axis=0
    ).ravel()
    detections = rng.gamma(14, size=size)
    variance = np.zeros(size)
    if sampled:
        exposure, noise = (binned(catalogue.selection.values, catalogue.selection.weights, power) for power in (1, 2))
        variance = (heights**2 @ squares.T / (heights @ events.T) ** 2 - 1 / 12).sum(axis=1)
        variance += heights**2 @ noise * (14 / (heights @ exposure)) ** 2
    weights = normalised(level_integral(heights, events, exposure), prior)
    assert (weights @ (variance > cap) > 0.3) == (cap < 1)
    weights = normalised(np.zeros(size), weights * (variance <= cap))

    middles = np.stack(np.meshgrid(*((x[:-1] + x[1:]) / 2 for x in nodes), indexing="ij"), -1).reshape(-1, dimensions)
    own = fit.rate(middles) * middles[:, 1] * exposure
    found = [
        *fit.n_bins.values(),
        *(draws.n_terms > 0).T,
        fit.monte_carlo_variance,
        own.sum(axis=1),
        *(own.T / own.sum(axis=1)),
    ]
    expected = [*counts, variance, detections, *(heights * exposure).T / (heights @ exposure)]
    assert_agree(np.transpose(found), np.transpose(expected), weights, min(fit.diagnostics["ess"].values()))
    assert any("cap on the Monte Carlo variance" in text for text in fit.warnings) == (cap < 1)
    if not sampled:
        logs = np.log(fit.rate(catalogue.values)).sum(axis=1) - fit.total_rate
        assert np.ptp(logs - fit.log_likelihood) < 1e-8
