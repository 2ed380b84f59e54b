"""Plots of events whose bulk is a sliver of the bounds."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pytest

import flexbin
import remap
from flexbin.cli.main import main
from oracles import QUICK, quick_fit

BULK = np.random.default_rng(1).normal(10, 1, 300)


@pytest.fixture(scope="module")
def fit():
    return quick_fit(np.append(BULK, 30_000), (1, 31_000), draws=200)


def shown(figure):
    """The limits of x, and all the text."""
    text = " ".join(item.get_text() for item in figure.findobj(plt.Text)).replace("\n", " ")
    plt.close(figure)
    return figure.axes[0].get_xlim(), text


def assert_shows_the_bulk(figure, beyond):
    (low, high), text = shown(figure)
    assert 1 <= low < 8 and 12 < high < 25
    assert "--scale log" in text and "--bounds" in text and beyond in text


@pytest.mark.parametrize("plot", ["band", "edge_density"])
def test_a_fit_shows_its_bulk_only_if_need_be(fit, gaussian_fit, plot):
    draw = getattr(flexbin.plot, plot)
    assert_shows_the_bulk(draw(fit), "1 of 301 events")
    for figure, bounds in [(draw(fit, whole=True), fit.bounds), (draw(gaussian_fit), (-5, 5))]:
        limits, text = shown(figure)
        assert limits == bounds and "bulk" not in text


def test_the_bulk_keeps_the_normalisation_of_the_whole(fit):
    ax = flexbin.plot.band(fit).axes[0]
    heights, edges, _ = ax.patches[0].get_data()
    assert heights @ np.diff(edges) == pytest.approx(300 / np.median(fit.total_rate))
    x, curve = ax.lines[0].get_data()
    assert np.trapezoid(curve, x) == pytest.approx(1, abs=0.05)
    plt.close(ax.figure)


def test_remap_plots_show_the_bulk(fit):
    model = remap.get_model("cauchy", {"x0": (5, 15), "gamma": 0.6})
    assert_shows_the_bulk(remap.plot.band(remap.run(fit, model, draws=20, ess=100, **QUICK)), "% of the probability")
    verdict = remap.check(fit, model, replicates=20, **QUICK)
    assert_shows_the_bulk(remap.plot.residuals(verdict), "1 of 301 events, where the model expects")


def test_the_plot_command_repeats_the_advice(fit, tmp_path, capsys):
    fit.save(tmp_path / "fit.h5")
    assert main(["plot", str(tmp_path / "fit.h5"), "-o", str(tmp_path), "--json"]) == 0
    assert sum("--scale log" in note for note in json.loads(capsys.readouterr().out)["notes"]) == 1


@pytest.mark.parametrize("scale", ["linear", "log"])
@pytest.mark.parametrize("values", [[2.0] * 50 + [2.001, 1e9], [2.0, 2.1, 2.2, 2.3, 2.4, 2.5, 2.6, 2.7, 1e9]])
def test_the_bulk_of_tied_or_few_values(values, scale):
    from flexbin.grid.axis import Axis
    from flexbin.plot.zoom import bulk_of

    axis = Axis(1e-3, 2e9, scale)
    view = bulk_of(axis, np.array(values))
    assert 1 < view.low < 2 and values[-2] < view.high < 4
    assert bulk_of(axis, np.array(values[:1])) == axis


def test_a_log_scale_reaches_every_plot_and_a_steep_law_stays_in_view():
    moments = 1e13 * np.random.default_rng(2).pareto(0.7, 300) + 1e13
    fit = quick_fit(moments, (1e13, 1e21), scale="log", heights="linked", draws=200)
    options = {"priors": {"alpha": (1.1, 3)}, "ess": 100, **QUICK}
    posterior = remap.run(fit, lambda x, alpha: x**-alpha, "direct", **options)
    verdict = remap.check(fit, lambda x, alpha: x**-alpha, replicates=20, **options)
    bands = flexbin.plot.band(fit), remap.plot.band(posterior)
    assert all(figure.axes[0].get_ylim()[0] < np.median(fit.pdf([moments.max()])) for figure in bands)
    for figure in *bands, remap.plot.events(posterior), remap.plot.residuals(verdict):
        assert figure.axes[0].get_xscale() == "log" and "--scale log" not in shown(figure)[1]


def test_a_joint_corner_keeps_the_outermost_events_and_shows_the_bulk():
    events = {"x": np.r_[BULK, BULK[:99] + 0.1, 30_000], "y": np.random.default_rng(3).normal(size=400)}
    fit = flexbin.fit(events, {"x": (1, 31_000), "y": (-5, 5)}, draws=20, max_proposals=20_000, **QUICK)
    figure = flexbin.plot.corner(fit)
    assert {30_000, events["x"].min()} <= {*figure.axes[1].lines[0].get_xdata()}
    (_, high), text = shown(figure)
    assert high < 25 and "of the 400 events are drawn" in text and "bulk of x" in text
