"""The classic data sets and GWTC-3. These skip where the data are absent."""

import numpy as np
import pytest

import flexbin
import remap
from oracles import QUICK, exact_bin_count, linked_fit, quick_fit, total_variation
from runs.calibration import classic
from runs.calibration.published_masses import peak_shares


def test_coal_disasters(data_dir):
    catalogue = flexbin.Catalogue.read(data_dir / "classic/coal.csv")
    fit = quick_fit(catalogue, (1851, 1963), draws=8000)
    assert fit.settings["resolution"] == pytest.approx(1 / 365.25, rel=1e-3)
    assert total_variation(fit.n_bins, exact_bin_count(catalogue.values, (1851, 1963), 382)) < 0.05
    assert [fit.bin_count_posterior()[k] for k in (2, 3)] == pytest.approx([0.79, 0.19], abs=0.03)
    assert np.quantile(fit.edge_positions(2), [0.05, 0.5, 0.95]) == pytest.approx([1887.3, 1890.4, 1894.8], abs=0.7)


@pytest.mark.parametrize(
    "file, column, step", [("faithful", "eruptions", 1 / 60), ("faithful", "waiting", 1), ("quakes", "mag", 0.1)]
)
def test_rounded_sets_are_not_combs(data_dir, file, column, step):
    fit = quick_fit(flexbin.Catalogue.read(data_dir / f"classic/{file}.csv", column=column))
    assert fit.converged and fit.settings["resolution"] == pytest.approx(step, rel=0.05)
    median = fit.band(np.linspace(*fit.bounds, 2000)).median
    assert np.median(fit.n_bins) < 10 and np.abs(np.diff(median)).sum() < 4 * median.max()
    if column == "eruptions":
        short, between, long = fit.band([1.9, 2.9, 4.4]).median
        assert min(short, long) > 5 * between


@pytest.fixture(scope="module")
def gwtc3(data_dir):
    return flexbin.Catalogue.read(data_dir / "gwtc3/events.csv", injections=data_dir / "gwtc3/injections.csv")


def needles(fit):
    """The share of draws with a tall bin under 1 % wide."""
    draws = fit._draws
    tall = (np.log(draws.upper / draws.lower) < 0.01) & (draws.detections > 5)
    return np.mean(draws.total(tall.astype(int)) > 0)


@pytest.mark.slow
def test_gwtc3(gwtc3):
    fit = quick_fit(gwtc3, (6, 100), draws=4000)
    assert fit.converged and needles(fit) < 0.03 and any("guard" in note for note in fit.notes)
    assert np.quantile(fit.total_rate, [0.05, 0.5, 0.95]) == pytest.approx([16, 22, 32], rel=0.1)
    flexible, direct = (remap.run(fit, "powerlaw-peak", method, **QUICK) for method in ("flexible", "direct"))
    assert np.median(flexible.samples["gamma"]) == pytest.approx(4.2, abs=0.4)
    assert any("Too few bins" in warning for warning in flexible.warnings)
    assert np.quantile(direct.samples["gamma"], [0.05, 0.5, 0.95]) == pytest.approx([3.1, 3.6, 4.4], abs=0.15)
    assert np.quantile(direct.samples["mu"], [0.05, 0.5, 0.95]) == pytest.approx([31, 34.2, 36.5], abs=0.8)
    assert np.median(direct.rate) == pytest.approx(17, abs=2)


def test_gwtc3_grows_needles_without_the_guard(gwtc3):
    fit = quick_fit(gwtc3, (6, 100), smooth=False, max_proposals=2_000_000)
    assert needles(fit) > 0.5 and any("guard" in warning for warning in fit.warnings)


def test_gwtc3_bounds_past_the_injections_are_refused(gwtc3):
    with pytest.raises(flexbin.FlexbinError, match="no sensitivity"):
        quick_fit(gwtc3, (6, 200))


@pytest.mark.slow
def test_linked_heights_show_gwtc3s_peaks_and_remap_like_direct_inference(gwtc3):
    fit = linked_fit(gwtc3, (6, 100), 6_000_000, scale="log")
    assert min(peak_shares(fit)) > 0.85
    comparison = remap.compare(fit, ["powerlaw", "powerlaw-peak"], draws=400, **QUICK)
    assert comparison.models[0]["name"] == "powerlaw-peak"
    nearest, direct = comparison.posteriors["powerlaw-peak"], remap.run(fit, "powerlaw-peak", "direct", **QUICK)
    for name in "gamma", "mu", "m_max":
        ours, theirs = (np.quantile(posterior.samples[name], [0.05, 0.5, 0.95]) for posterior in (nearest, direct))
        assert ours == pytest.approx(theirs, abs=0.25 * np.ptp(theirs))


@pytest.mark.parametrize("name", classic.SETS)
@pytest.mark.slow
def test_linked_heights_show_the_classic_dips(data_dir, name):
    fit = classic.fit_of(data_dir / "classic", name, "linked", max_proposals=3_000_000, progress=False)
    assert classic.dip_share(fit, name) > 0.7
