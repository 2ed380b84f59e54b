"""Joint fits under the corrected likelihood: the taper, the noise, and what is refused."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import flexbin
from flexbin import FlexbinError
from flexbin.grid.joint_sampling import sample
from oracles import QUICK
from runs.common import mock
from runs.common.binaries import BOUNDS, SCALE

NAMES = ["mass_ratio", "chi_eff", "mass_1_source"]  # the taper's axes, apart and in the other order
BOX = {name: BOUNDS[name] for name in NAMES}


@pytest.fixture(scope="module")
def fit():
    rng = np.random.default_rng(1)

    def sources(size):
        return np.column_stack([rng.uniform(0.1, 1, size), rng.uniform(-0.8, 0.8, size), 5 * 20 ** rng.random(size)])

    q, _, mass = (true := sources(3000)).T
    true = true[(q * mass > 8) & (rng.random(3000) < stats.norm.pdf(true[:, 1], 0.4 - 0.6 * q, 0.25) / 1.6)][:250]
    true[:, 2], errors = np.log(true[:, 2]), [0.08, 0.1, 0.05]
    samples = rng.normal(rng.normal(true, errors)[:, None], errors, (250, 60, 3))
    samples[..., 2] = np.exp(samples[..., 2])
    found = sources(30_000)
    catalogue = flexbin.Catalogue.from_samples(
        samples, samples[..., 2], parameters=NAMES, injections=(found, found[:, 2] / 30_000)
    )
    options = {"scale": {"mass_1_source": "log"}, "lattice": 24, "outside": "drop", "max_proposals": 500_000}
    return flexbin.fit(catalogue, BOX, **options, **QUICK)


def test_the_secondarys_cut_is_found(fit):
    taper = fit._draws.taper
    assert taper.present.all() and fit.dependence["mass_ratio", "mass_1_source"] == 1
    places = taper.values[:, 0]
    assert places.std() < 0.15 and abs(places.mean() - np.log(8)) < 3 * places.std()


def test_marginals_maps_and_samples_agree_with_the_rate_in_every_cell(fit):
    draws = fit._draws.thinned(3)
    nodes = [draws.lattice(a) for a in range(3)]
    middles = [(x[:-1] + x[1:]) / 2 for x in nodes]
    widths = [np.diff(nodes[0]), np.diff(nodes[1]), np.diff(np.log(nodes[2])) * middles[2]]
    rates = draws.rate(np.stack(np.meshgrid(*middles, indexing="ij"), -1).reshape(-1, 3))
    masses = rates.reshape(3, *map(len, middles)) * np.einsum("i,j,k->ijk", *widths)
    for a, b, c in (0, 1, 2), (0, 2, 1), (1, 2, 0), (2, 1, 0), (1, 0, 2), (2, 0, 1):
        own, where = masses.transpose(0, 1 + a, 1 + b, 1 + c), {c: (nodes[c][3], nodes[c][11])}
        assert draws.marginal(a).rate(middles[a]) * widths[a] == pytest.approx(own.sum(axis=(2, 3)))
        assert draws.marginal(a, where).rate(middles[a]) * widths[a] == pytest.approx(own[..., 3:11].sum(axis=(2, 3)))
        both = draws.pair_rate(a, b, middles[a], middles[b], where) * np.outer(widths[a], widths[b])
        assert both == pytest.approx(own[..., 3:11].sum(axis=3))
    seen = np.histogramdd(sample(draws, 300_000, np.random.default_rng(1)), nodes)[0]
    due = 100_000 * (masses / masses.sum(axis=(1, 2, 3), keepdims=True)).sum(axis=0)
    assert stats.chi2.sf(((seen - due) ** 2 / due)[due > 10].sum(), np.sum(due > 10)) > 1e-3
    assert seen[due <= 10].sum() == pytest.approx(due[due <= 10].sum(), rel=0.05)


def test_the_stored_likelihood_and_variance_are_those_of_the_users_weights(fit):
    catalogue, draws = fit.catalogue, fit._draws.thinned(5)
    inside = [(x[fit._draws.domain.holds(x)], w[fit._draws.domain.holds(x)]) for x, w in catalogue.events()]
    terms = [draws.rate(x) * w / w.mean() for x, w in inside]
    found = draws.rate(catalogue.selection.values) * catalogue.selection.weights
    assert sum(np.log(t.sum(axis=1)) for t in terms) - found.sum(axis=1) == pytest.approx(draws.log_likelihood)
    variance = sum(
        (t**2).sum(axis=1) / t.sum(axis=1) ** 2 - 1 / x.size
        for t, x in zip(terms, np.split(catalogue.weights, catalogue.offsets[1:-1]), strict=True)
    )
    variance += catalogue.n_events**2 * (found**2).sum(axis=1) / found.sum(axis=1) ** 2
    assert variance == pytest.approx(draws.variance, rel=1e-4)
    assert variance.min() > 1 and not any("variance" in text for text in fit.warnings)
    assert any("flatten" in text for text in fit.notes) == (np.median(fit.monte_carlo_variance) > len(catalogue) / 50)
    detections = fit._draws.thinned(400).rate(catalogue.selection.values) @ catalogue.selection.weights
    assert detections.mean() == pytest.approx(catalogue.n_events, rel=0.02)


def test_the_file_keeps_the_taper_and_the_csv_is_small(fit, tmp_path):
    fit.save(tmp_path / "fit.h5")
    again, points = flexbin.load(tmp_path / "fit.h5"), fit.sample(20, seed=1)
    assert np.array_equal(again.rate(points), fit.rate(points)) and again.summary() == fit.summary()
    for name, result in ("joint", fit), ("marginal", fit.marginal("chi_eff")):
        result.export(tmp_path / f"{name}.csv", format="csv")
        table = pd.read_csv(tmp_path / f"{name}.csv")
        assert len(table) < 85_000
        totals = table.groupby("draw")["rate"].sum() / (3 if name == "joint" else 1)
        assert totals.to_numpy() == pytest.approx(fit.total_rate[totals.index])


@pytest.mark.slow
def test_a_needle_between_the_injections_is_not_fitted():
    rng, names = np.random.default_rng(2), ["x", "y", "z"]
    centres = np.where(np.arange(40)[:, None] < 20, rng.normal(0.5, 0.03, (40, 3)), rng.uniform(0.1, 0.9, (40, 3)))
    samples = rng.normal(centres[:, None], 0.06, (40, 1500, 3))
    catalogue = flexbin.Catalogue.from_samples(
        samples, parameters=names, injections=(rng.random((9000, 3)), np.full(9000, 1 / 9000))
    )
    fit = flexbin.fit(catalogue, dict.fromkeys(names, (0, 1)), max_proposals=2_000_000, **QUICK)
    assert np.quantile(fit.total_rate, 0.99) < 100  # every source is detected


@pytest.mark.parametrize(
    "samples, found, need", [(300, 5000, "found injections in place of 5,000"), (8, 200_000, "samples of each event")]
)
def test_thin_input_is_refused_with_what_it_needs(samples, found, need):
    rng = np.random.default_rng(3)
    catalogue = mock.catalogue(mock.events(600, rng), samples, found, rng)
    with pytest.raises(FlexbinError, match=f"too few.*Use at least [0-9,]+ {need}"):
        flexbin.fit(catalogue, BOUNDS, scale=SCALE, **QUICK)


@pytest.mark.parametrize("found, large", [(150, True), (30_000, False)])
def test_a_bands_monte_carlo_error_follows_the_injections(found, large):
    # With exact events and every source detected, it is √(events / injections) of a band's standard deviation.
    rng = np.random.default_rng(4)
    catalogue = flexbin.Catalogue(rng.random(300), injections=(rng.random(found), np.full(found, 1 / found)))
    fit = flexbin.fit(catalogue, (0, 1), heights="linked", max_proposals=500_000, **QUICK)
    (error,) = fit.diagnostics["monte_carlo_error"].values()
    assert 0.5 < error / np.sqrt(300 / found) < 2
    assert any("found injections in place of" in text for text in fit.warnings) == large
