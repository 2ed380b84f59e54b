"""Events that span decades, in any units, are resolved; and a fit that misses its events says so."""

import numpy as np
import pytest
from scipy import stats

import flexbin
from flexbin.data.checked_events import check_events
from flexbin.grid import lattice
from flexbin.grid.axis import Axis
from flexbin.grid.cosmology import as_cosmology
from flexbin.inference.linked import prior
from oracles import linked_fit

TOP, N = 1e8, 400
SPREAD = (np.arange(N) + 0.5) / N  # events without noise, so that the right rate is sharp
PARETO = 1 / (1 - (np.arange(300) + 0.5) / 300)


def missed(fit):
    return [text for text in fit.warnings if "does not give back" in text]


def flux_limited(unit, slope, injections=False):
    """Detections are even in ln x, under a sensitivity of (x / unit)^slope."""
    if not injections:
        return flexbin.Catalogue(unit * TOP**SPREAD, p_det=lambda x: (x / unit) ** slope)
    found = unit * TOP ** ((np.arange(20_000) + 0.5) / 20_000)
    return flexbin.Catalogue(
        unit * TOP**SPREAD, injections=(found, found * np.log(TOP) / 20_000 * (found / unit) ** slope)
    )


@pytest.mark.parametrize("heights", ["linked", "independent"])
@pytest.mark.parametrize(
    "unit, slope, scale, injections",
    [(1, 2, "log", False), (1e42, -2.5, "log", False), (1e-20, 1.5, "linear", False), (1, -3, "log", True)],
)
def test_the_rate_is_right_at_both_ends_of_eight_decades(heights, unit, slope, scale, injections):
    fit = linked_fit(
        flux_limited(unit, slope, injections), (unit, unit * TOP), 500_000, scale=scale, heights=heights, draws=200
    )
    for decade in 0, 3, 7:
        x = unit * 10 ** (decade + SPREAD)
        detected = fit.rate(x) @ (x * (x / unit) ** slope) * np.log(10) / N
        assert np.median(detected) == pytest.approx(N / 8, rel=0.2)
        if heights == "linked":  # independent ones take steps of a factor of ten and more
            assert np.abs(np.log(fit.band(x, "rate").median * x * (x / unit) ** slope * np.log(TOP) / N)).mean() < 0.7
    assert not missed(fit) and not any("no sensitivity" in text for text in fit.warnings)


def test_a_comoving_axis_keeps_its_nearest_events_apart():
    fit, z = linked_fit(2 * 1e-6**SPREAD, (2e-6, 2), 500_000, scale="comoving"), np.geomspace(3e-6, 1, 50)
    ratio = fit.band(z, "rate").median * z * as_cosmology().volume_factor(z) * np.log(1e6) / N
    assert np.abs(np.log(ratio)).max() < 0.7


@pytest.mark.parametrize("kind", ["exact", "rounded", "sampled", "joint"])
def test_a_heavy_tail_on_a_linear_scale_has_its_sources(kind):
    rng, data, bounds = np.random.default_rng(1), PARETO, (0.95, 1e4)
    if kind == "rounded":
        data = np.round(PARETO, 1)
    elif kind == "sampled":
        data = flexbin.Catalogue.from_samples(rng.normal(PARETO[:, None], 0.02, (300, 20)))
    elif kind == "joint":
        data, bounds = {"L": PARETO, "u": rng.random(300)}, {"L": bounds, "u": (0, 1)}
    fit = linked_fit(data, bounds, 600_000, draws=300)
    for low, high in (8, 15), (15, 30), (30, 100):
        x = np.linspace(low, high, 200)
        sources = np.trapezoid((fit.marginal("L") if kind == "joint" else fit).rate(x), x)
        assert np.median(sources) == pytest.approx(300 / low - 300 / high, rel=0.3)
    assert not missed(fit) and not any("sensitivity" in text for text in fit.warnings)


@pytest.mark.parametrize("far", [1, 10, 400])
def test_a_narrow_population_is_resolved_beside_a_distant_one(far):
    values = np.r_[stats.norm.ppf(SPREAD), 1e6 + stats.norm.ppf((np.arange(far) + 0.5) / far)]
    nodes = lattice.lattice(Axis(-1e5, 2e6), 256, values)
    widths = np.diff(nodes)[np.searchsorted(nodes, values) - 1]
    assert widths[: N if far == 1 else None].max() < 2 and nodes.size <= 4 * 256


def test_a_spike_keeps_its_events():
    fit = linked_fit(np.r_[stats.norm.ppf(SPREAD), stats.norm(1, 1e-5).ppf(SPREAD[5::10])], (-5, 5), 500_000)
    x = 1 + np.linspace(-3e-5, 3e-5, 200)
    assert np.median(np.trapezoid(fit.rate(x), x)) == pytest.approx(40, rel=0.2)


@pytest.mark.parametrize("size", [30, 300, 3000])
def test_an_ordinary_population_needs_no_more_cells(size):
    rng = np.random.default_rng(size)
    for _ in range(20):
        assert lattice.lattice(Axis(-6, 6), 256, rng.normal(size=size)).size == 257
        assert lattice.lattice(Axis(0, 20), 256, rng.gamma(2, size=size)).size == 257


def test_a_table_of_p_det_is_followed_between_its_rows():
    x = TOP**SPREAD
    checked = check_events(flexbin.Catalogue(x, p_det=([0, 2 * TOP], [0, 1])), (1, TOP))
    assert checked.exposure.at(x) == pytest.approx(x / 2 / TOP, rel=0.01)


@pytest.mark.parametrize("heights", ["linked", "independent"])
@pytest.mark.parametrize("p_det", [None, lambda x: 0.5])
def test_an_empty_range_is_not_taken_for_a_blind_one(heights, p_det):
    fit = linked_fit(flexbin.Catalogue(PARETO, p_det=p_det), (1, 1e7), 300_000, heights=heights, draws=200)
    assert not any("sensitivity" in text for text in fit.warnings)


@pytest.mark.parametrize("kind", ["exact", "rounded", "sampled", "joint", "joint with p_det"])
def test_a_lattice_that_hides_a_tail_is_noticed(kind, monkeypatch, tmp_path):
    monkeypatch.setattr(lattice, "_resolved", lambda axis, nodes, *_: nodes)
    rng, values, bounds = np.random.default_rng(1), np.append((1500 / np.arange(1, 1500)) ** 0.5, 9000), (0.95, 1e4)
    data = np.round(values, 1) if kind == "rounded" else values
    if kind == "sampled":
        data = flexbin.Catalogue.from_samples(rng.normal(values[:, None], 0.02, (1500, 20)))
    elif "joint" in kind:
        p_det = (lambda points: 0.5 + points[:, 0] / 2) if "p_det" in kind else None
        data, bounds = flexbin.Catalogue({"u": rng.random(1500), "x": values}, p_det=p_det), {"u": (0, 1), "x": bounds}
    linked_fit(data, bounds, 300_000, draws=200).save(tmp_path / "fit.h5")
    fit = flexbin.load(tmp_path / "fit.h5")
    worst = fit.diagnostics["mismatch"]["x"]
    assert len(missed(fit)) == 1 and "with x from" in missed(fit)[0]
    assert worst["observed"] == pytest.approx(np.sum((values > worst["low"]) & (values <= worst["high"])), abs=1)
    if "p_det" not in kind:  # whose prediction is a sum over the few points in the range
        x = np.linspace(worst["low"], worst["high"], 2000)
        sources = np.trapezoid((fit.marginal("x") if kind == "joint" else fit).rate(x), x).mean()
        assert worst["predicted"] == pytest.approx(sources, rel=0.2)


def test_blind_cells_that_swallow_events_are_noticed(monkeypatch):
    monkeypatch.setattr(prior, "_OF_FAINTEST_EVENT", np.inf)
    assert missed(linked_fit(flux_limited(1, 2), (1, TOP), 300_000, scale="log", draws=200))


def test_too_few_independent_bins_are_noticed(gaussian_events, gaussian_fit, selected_fit):
    assert missed(linked_fit(gaussian_events, (-5, 5), 200_000, heights="independent", max_bins=3))
    assert not missed(gaussian_fit) and not missed(selected_fit)
