"""The joint sampler against its prior, and against an enumerated posterior."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import stats

import flexbin
from flexbin.core.convergence import mixing
from flexbin.core.threads import Threads
from flexbin.data.joint_checks import check_joint_events
from flexbin.inference import joint
from flexbin.inference.joint import pilot
from flexbin.inference.joint.kernel import heights_of, sweep
from flexbin.inference.joint.thinning import thinned
from linked_oracle import assert_agree, level_integral, normalised, prior_levels, prior_pair
from oracles import QUICK


@pytest.mark.slow
def test_no_data_returns_the_prior():
    rng, walkers = np.random.default_rng(1), 400
    events = check_joint_events(flexbin.Catalogue(dict(zip("xyz", rng.random((3, 100)), strict=True))))
    target = joint.set_up(events, draws=100, max_bins=6, lattice=20, max_variance=None).target
    leaves, n_leaves = (np.repeat(array, walkers, axis=0) for array in target.start(1, rng))
    nothing = {"known": 0 * target.data.known, "widths": 0 * target.data.widths}
    target.data = target.data._replace(least_bins=np.array([1, 1, 3]), **nothing)
    for _ in range(24):
        leaves[..., 2] -= np.where(leaves[..., 0] == 0, leaves[:, 1:2, 2], 0)  # nothing holds the level
        target.sweep(leaves, n_leaves, np.empty(walkers), None, rng.integers(2**63, size=walkers, dtype=np.uint64), 200)
    kept = np.concatenate([own[:n] for own, n in zip(leaves, n_leaves, strict=True)])
    draws = target.complete(n_leaves, kept, np.zeros(walkers), rng).draws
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
    for factor, least in zip(draws.factors, target.data.least_bins, strict=True):
        assert factor.n_bins.min() == least and stats.chisquare(np.bincount(factor.n_bins)[least:]).pvalue > 1e-3
    assert (
        stats.kstest(np.concatenate([f.scales for f in draws.factors]), stats.loguniform(0.15, 1.5).cdf).pvalue > 1e-3
    )


def balanced(g, weights):
    for _ in range(3):
        g = g - np.log((weights * np.exp(g)).sum(axis=1) / weights.sum(axis=0))[:, None]
        g = g - np.log((weights * np.exp(g)).sum(axis=2) / weights.sum(axis=1))[:, :, None]
    return g


def prior_draws(draws, size, rng):
    """(ln heights by cell, prior weights, [bin counts by axis, then whether each pair is dependent])."""
    shape = [draws.lattice(a).size - 1 for a in range(len(draws.domain))]
    levels, prior, counts = np.zeros((size, *shape)), 1.0, []
    for a, cells in enumerate(shape):
        own, bins, _, weight = prior_levels(cells, size, rng, least=0.15)
        t, curvature = draws.scores[a, :cells], stats.loguniform(0.01, 8).rvs((size, 1), random_state=rng)
        own = own + rng.normal(0, 2, (size, 1)) * t - curvature * t**2 / 2
        levels, prior = levels + np.expand_dims(own, [1 + b for b in range(len(shape)) if b != a]), prior * weight
        counts.append(bins)
    for p, (a, b) in enumerate(draws.domain.pairs):
        m, n = (draws.cuts[axis].size - 1 for axis in (a, b))
        g, terms = prior_pair(draws.basis[a, :m, :m], draws.basis[b, :n, :n], size, rng)
        g = balanced(g, draws.balance[p, :m, :n])[:, draws.coarse_cells(a)][:, :, draws.coarse_cells(b)]
        levels = levels + np.expand_dims(g, [1 + c for c in range(len(shape)) if c not in (a, b)])
        counts.append(terms > 0)
    return levels, prior, counts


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
    draws = fit._draws
    nodes = [draws.lattice(a) for a in range(dimensions)]

    def binned(points, weights, power=1):
        return np.histogramdd(points, nodes, weights=(weights / points[:, 1]) ** power)[0].ravel()

    levels, prior, counts = prior_draws(draws, size, rng)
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


def tuned(catalogue, bounds, cells, rng, walkers=4):
    events = check_joint_events(catalogue, bounds)
    target = joint.set_up(events, draws=100, max_bins=None, lattice=cells, max_variance=None).target
    leaves, n_leaves = target.start(walkers, rng)
    target.tune(leaves, n_leaves, rng, Threads(1))
    return target, leaves, n_leaves


@pytest.mark.slow
@pytest.mark.parametrize("crowd", [False, True], ids=["placed", "in a crowd"])
def test_the_corrected_likelihood_and_the_taper_match_the_enumerated_posterior(crowd, monkeypatch):
    # So few events are far from the stand-in's quadratic, which leaves the Metropolis test all the work.
    monkeypatch.setattr(pilot, "_SMALLEST_CROWD", 1 if crowd else 100)
    monkeypatch.setattr(pilot, "_NEIGHBOURS", 5)
    rng, size, names = np.random.default_rng(5), 600_000, ["mass_1_source", "mass_ratio"]
    true = rng.random((10, 2))
    true[:, 1] = 1 - true[:, 1] * (0.4 + 0.6 * true[:, 0])
    samples = np.clip(rng.normal(true[:, None], 0.25, (10, 30, 2)), 0.01, 0.99) * [20, 0.9] + [5, 0.1]
    found = rng.beta(1, 1.3, (200, 2)) * [20, 0.9] + [5, 0.1], rng.uniform(0.5, 1.5, 200) / 200
    catalogue = flexbin.Catalogue.from_samples(samples, parameters=names, injections=found)
    target, leaves, n_leaves = tuned(catalogue, dict(zip(names, [(5, 25), (0.1, 1)], strict=True)), 3, rng)
    data = target.data = target.data._replace(cap=1e9)
    assert (3 < data.crowd.offsets.size < 11) == crowd and data.probes.weights.size
    kept, log_like = [], np.empty(4)
    for _ in range(3000):
        target.sweep(leaves, n_leaves, log_like, None, rng.integers(2**63, size=4, dtype=np.uint64), 250)
        flat = np.concatenate([own[:n] for own, n in zip(leaves, n_leaves, strict=True)])
        kept.append((n_leaves.copy(), flat, log_like.copy()))
    draws = target.complete(*map(np.concatenate, zip(*kept, strict=True)), rng).draws

    levels, prior, (rows, columns, terms) = prior_draws(draws, size, rng)
    tapered, (x, y) = rng.random(size) < 0.5, ((n[:-1] + n[1:]) / 2 for n in map(draws.lattice, range(2)))
    prior = prior * np.where(tapered | terms, 0.5, 1) * np.where(tapered, 0.5, 1)
    place, width = rng.uniform(data.taper.low, data.taper.high, size), stats.loguniform(0.02, 0.4).rvs(size, rng)
    taper = 1e-9 + stats.logistic.cdf(np.log(np.outer(x, y)), place[:, None, None], width[:, None, None])
    taper = np.where(tapered[:, None, None], taper / (taper @ data.taper.shares)[..., None], 1)
    heights = (np.exp(levels) * taper).reshape(size, 9)

    def binned(groups, power=1):
        cells, weights = 3 * groups.cells[0] + groups.cells[1], groups.weights**power
        return [np.bincount(cells[i:j], weights[i:j], 9) for i, j in pairwise(groups.offsets)]

    events, exposure = np.array(binned(data.samples) + binned(data.crowd)), binned(data.found)[0]
    weights = level_integral(heights, events, exposure)
    heights *= (rng.gamma(10, size=size) / (heights @ exposure))[:, None]
    weights = normalised(weights - heights**2 @ (binned(data.found, 2)[0] + binned(data.probes, 2)[0]) / 2, prior)
    exposure = binned(data.given[1])[0]  # the level is then drawn afresh, under the plain sum
    heights *= (rng.gamma(10, size=size) / (heights @ exposure))[:, None]
    own = draws.rate(np.stack(np.meshgrid(x, y, indexing="ij"), -1).reshape(-1, 2)) * exposure
    found = [*(f.n_bins for f in draws.factors), draws.n_terms[:, 0] > 0, *draws.taper.values.T, *own.T]
    expected = [rows, columns, terms, place * tapered, width * tapered, *(heights * exposure).T]
    effective = min(mixing(dict(enumerate(found)), 4)["ess"].values())
    assert effective > 1000 and 1 / (weights @ weights) > 300
    assert_agree(np.transpose(found), np.transpose(expected), weights, effective)


def blurred(rng, events, samples, selected):
    """With the bounds."""
    measured = rng.normal(0, 1.1, (events, 1, 2))
    sources = rng.uniform(-5, 5, (20_000, 2))
    selection = {"injections": (sources, stats.norm.cdf(sources[:, 0], -1) / 200)} if selected else {}
    values = rng.normal(measured, 0.5, (events, samples, 2)).clip(-5, 5)
    return flexbin.Catalogue.from_samples(values, parameters=["x", "y"], **selection), dict.fromkeys("xy", (-5, 5))


@pytest.mark.parametrize("selected", [False, True])
def test_centring_gives_the_plain_gradient_at_the_reference(selected):
    rng = np.random.default_rng(6)
    target, leaves, n_leaves = tuned(*blurred(rng, 100, 40, selected), 12, rng, 1)
    plain = target.layout.data(target._events, 12, 50, True)
    heights = pilot.smoothed(plain, heights_of(plain, leaves[0], n_leaves[0]), [])
    data = pilot.centred(plain, heights, rng)

    def by_cell(groups, a, power=1):
        terms = groups.weights * np.prod([own[cells] for own, cells in zip(heights, groups.cells, strict=True)], axis=0)
        return np.bincount(groups.cells[a], terms**power, plain.n_cells[a])

    def detections(own, a):
        if selected:
            return by_cell(own.found, a) + by_cell(own.found, a, 2) * (own is data)
        x, y = ((heights * own.relief)[b, :n] * own.widths[b, :n] for b, n in enumerate(own.n_cells[:2]))
        table = (heights * own.relief)[2, :169].reshape(13, 13)[
            np.ix_(own.coarse[0, : x.size], own.coarse[1, : y.size])
        ]
        return (x[:, None] * table * y).sum(axis=1 - a)

    for a in 0, 1:
        wanted, pressed = detections(plain, a), by_cell(data.probes, a, 2)
        assert wanted.sum() == pytest.approx(100) and pressed.sum() > 2
        assert np.abs(detections(data, a) + pressed - wanted).sum() < 0.03 * pressed.sum()


def test_thinning_keeps_each_sum_and_adds_little_noise():
    rng = np.random.default_rng(7)
    target, leaves, n_leaves = tuned(*blurred(rng, 30, 3000, True), 12, rng, 2)
    plain = target.layout.data(target._events, 12, 50, True)
    draws = [heights_of(plain, own, n) for own, n in zip(leaves, n_leaves, strict=True)]

    def sums(data):
        samples, found = (pilot.terms_of(own, draws[0]) for own in (data.samples, data.found))
        return np.append(np.add.reduceat(samples, data.samples.offsets[:-1]), found.sum())

    thin = [thinned(plain, draws, rng) for _ in range(40)]
    assert thin[0].samples.weights.size < 0.7 * 90_000 and thin[0].found.weights.size < 0.7 * 20_000
    ratios = np.array([sums(one) for one in thin]) / sums(plain)
    assert np.all(np.abs(ratios.mean(axis=0) - 1) <= 4.5 * ratios.std(axis=0) / 40**0.5 + 1e-12)
    assert (
        1 < np.mean([sum(pilot.variances(one, draws[0])) for one in thin]) / sum(pilot.variances(plain, draws[0])) < 1.1
    )


def test_the_guard_sees_an_injection_that_the_sampler_lacks():
    rng = np.random.default_rng(9)
    target, leaves, n_leaves = tuned(*blurred(rng, 30, 200, True), 12, rng, 1)
    samples, found = target.data.given
    weights, central = found.weights.copy(), np.argmin(np.hypot(*target._events.detections.values.T))
    weights[central] *= 300
    target.data = target.data._replace(given=(samples, found._replace(weights=weights)), cap=1e9)

    def unseen(step):
        for seed in rng.integers(2**63, size=(60, 1), dtype=np.uint64):
            step(log_like := np.full(1, np.nan), seed)
            assert np.isfinite(log_like[0])
            yield leaves[0, n_leaves[0] - 1, 1] - leaves[0, 0, 1]

    free = list(unseen(lambda *more: sweep(target.data, leaves, n_leaves, *more, 1, 500)))
    target.data = target.data._replace(cap=(cap := np.median(free)))
    held = list(unseen(lambda log_like, seed: target.sweep(leaves, n_leaves, log_like, None, seed, 1000)))
    assert cap > 20 and max(held[20:]) < cap and len(set(held[20:])) > 10


def test_a_thinned_fit_stores_the_likelihood_of_all_the_points():
    catalogue, bounds = blurred(np.random.default_rng(8), 30, 1000, True)
    fit = flexbin.fit(catalogue, bounds, lattice=12, draws=20, max_proposals=10_000, **QUICK)
    samples, found = fit.rate(catalogue.values).reshape(20, 30, -1), catalogue.selection
    terms = fit.rate(found.values) * found.weights
    assert np.ptp(np.log(samples.sum(axis=2)).sum(axis=1) - terms.sum(axis=1) - fit.log_likelihood) < 1e-8
    variance = ((samples**2).sum(axis=2) / samples.sum(axis=2) ** 2 - 1 / 1000).sum(axis=1)
    assert fit.monte_carlo_variance == pytest.approx(variance + 30**2 * (terms**2).sum(axis=1) / terms.sum(axis=1) ** 2)


def test_weighted_samples_and_mirrored_modes_do_not_pass_for_wide_errors():
    rng = np.random.default_rng(9)
    centres, offsets = rng.normal(size=(100, 1, 2)), rng.normal(size=(100, 600, 2))
    wide = offsets * np.where(np.arange(600) % 3 > 0, 1.5, 0.15)[:, None]
    weights = 1 / (
        1 + 2 * stats.norm.pdf(wide, 0, 1.5).prod(axis=2) / stats.norm.pdf(wide, 0, 0.15).prod(axis=2).clip(1e-200)
    )
    narrow = centres + 0.15 * offsets

    def cells(*given):
        events = check_joint_events(
            flexbin.Catalogue.from_samples(*given, parameters=["x", "y"]), dict.fromkeys("xy", (-5, 5))
        )
        return joint.set_up(events, draws=100, max_bins=None, lattice=None, max_variance=None).target.data.n_cells[0]

    assert cells(centres + wide, weights) > 0.8 * cells(narrow) > 1.5 * cells(centres + 1.5 * offsets)
    assert cells(narrow * rng.choice([-1, 1], (100, 600, 1))) > 0.6 * cells(narrow)


def test_exact_events_among_blurred_ones_add_no_noise_and_the_rate_is_their_number():
    rng = np.random.default_rng(10)
    events = [*rng.normal(rng.normal(size=(120, 1, 2)), 0.5, (120, 60, 2)), *rng.normal(size=(80, 1, 2))]
    catalogue = flexbin.Catalogue.from_samples(events, parameters=["x", "y"])
    fit = flexbin.fit(catalogue, dict.fromkeys("xy", (-7, 7)), draws=2000, max_proposals=10_000, **QUICK)
    assert np.median(fit.monte_carlo_variance) < 8
    assert stats.kstest(fit.total_rate, stats.gamma(200).cdf).pvalue > 1e-3
