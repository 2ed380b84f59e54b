"""Reading, saving, exporting and plotting both kinds of result."""

import csv
import json
import sys
from dataclasses import replace
from pathlib import Path

import h5py
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import flexbin
import remap
from flexbin import FlexbinError
from flexbin.data.catalogue import declared_units
from flexbin.storage import container
from oracles import QUICK, quick_fit

FIXTURES = Path(__file__).parent / "fixtures"
AWKWARD = r"=SUM(A1) $\frac$ <b>/é"


@pytest.fixture(scope="module")
def awkward():
    """A fit and a posterior that carry warnings, a fixed parameter, and text that other tools would interpret."""
    fit = quick_fit(flexbin.Catalogue(np.round(np.random.default_rng(1).normal(size=300), 1), name=AWKWARD), draws=200)
    priors = {AWKWARD: (-1, 1), "width": 1.0}
    model = remap.Model(lambda x, **p: stats.norm.pdf(x, p[AWKWARD], p["width"]), priors, name=f"_{AWKWARD}")
    return fit, remap.run(fit, model, ess=100, **QUICK)


@pytest.mark.parametrize("scale", ["linear", "log"])
def test_draws_edges_weights_and_densities_agree(scale):
    fit = quick_fit(np.random.default_rng(1).gamma(3, size=300) + 1, (1, 20), scale=scale, draws=37)
    assert len(fit) == 37 and sum(fit.bin_count_posterior().values()) == pytest.approx(1)
    for i in (0, 17, -1):
        edges, weights = fit.edges(i), fit.weights(i)
        assert edges.size == fit.n_bins[i] + 1 and (edges[0], edges[-1]) == (1, 20)
        x = (edges[:-1] + edges[1:]) / 2
        widths = np.diff(edges) if scale == "linear" else x * np.diff(np.log(edges))
        assert fit.pdf(x[::-1])[i] == pytest.approx((weights / widths)[::-1])
        assert fit.rate(x)[i] == pytest.approx(fit.total_rate[i] * weights / widths)
    assert np.array_equal(fit.pdf([-1, 1, 20, 21]).all(axis=0), [False, True, True, False])
    assert fit.band([3.0], "rate", 0.5).high == pytest.approx(np.quantile(fit.rate([3.0]), 0.75))
    grid, density = fit.edge_density()
    assert density @ np.diff(grid) == pytest.approx(fit.n_bins.mean() - 1)


def test_posterior_band_is_the_models_density(gaussian_posterior):
    x, samples = np.array([-1, 0, 2.0]), gaussian_posterior.samples
    exact = np.median(stats.norm.pdf(x, samples["mu"][:, None], samples["sigma"][:, None]), axis=0)
    assert gaussian_posterior.band(x).median == pytest.approx(exact, rel=0.01)


def test_files_round_trip_with_their_warnings(awkward, selected_fit, tmp_path):
    per_draw = remap.run(selected_fit, "gaussian", "poisson", draws=3, **QUICK)
    for i, result in enumerate([*awkward, selected_fit, per_draw]):
        result.save(tmp_path / f"{i}.h5")
        loaded = (remap if isinstance(result, remap.Posterior) else flexbin).load(tmp_path / f"{i}.h5")
        assert loaded.summary() == result.summary() and repr(loaded) == repr(result)
        assert np.array_equal(loaded.band([0.3]), result.band([0.3]))
        assert "<b>" not in loaded._repr_html_()
    assert list(loaded.flags) == ["ok"] * 3 and all(result.warnings for result in awkward)
    assert np.array_equal(flexbin.Catalogue.read(tmp_path / "2.h5").weights, selected_fit.catalogue.weights)


@pytest.mark.parametrize("version", range(1, container.FORMAT_VERSION + 1))
def test_files_of_every_format_version_open_whole(version):
    folder = FIXTURES / f"format_{version}"
    expected = json.loads((folder / "summaries.json").read_text())
    fit = flexbin.load(folder / "reconstruction.h5")
    for name, summary in expected.items():
        joint = name in ("joint", "tapered")
        loaded = (flexbin if joint or name == "reconstruction" else remap).load(folder / f"{name}.h5")
        # The last bits of a logarithm or an exponential depend on the processor.
        for key in ("total_rate", "rate_at_redshift") if joint else ("log10_beta",):
            if summary.get(key):
                summary[key] = pytest.approx(summary[key], rel=1e-9 if joint else 1e-14, abs=0)
        assert {key: loaded.summary()[key] for key in summary} == summary
        if name == "joint":
            assert np.array_equal(flexbin.Catalogue.read(folder / "joint_catalogue.h5").values, loaded.catalogue.values)
            loaded = loaded.marginal("mass")
        if name == "tapered":
            loaded = loaded.marginal("mass_ratio")
        assert loaded.band([0.5], **{"axis": "mass"} if name == "joint_nearest" else {}).median > 0
    catalogue = flexbin.Catalogue.read(folder / "catalogue.h5")
    assert (
        catalogue.event_names == fit.catalogue.event_names and len(catalogue) == expected["reconstruction"]["n_events"]
    )
    assert np.array_equal(catalogue.selection.weights, fit.catalogue.selection.weights)
    assert declared_units(catalogue) == declared_units(fit.catalogue) == ("kg" if version == 3 else "",)
    assert remap.run(fit, "uniform", "direct", **QUICK).rate.min() > 0


def test_bad_files_are_told_apart(awkward, tmp_path):
    path = tmp_path / "file.h5"

    def refusal(load=flexbin.load):
        with pytest.raises(FlexbinError) as error:
            load(path)
        return str(error.value)

    assert "no file" in refusal()
    awkward[0].save(path)
    whole = path.read_bytes()
    assert "is a reconstruction, not a posterior" in refusal(remap.load)
    with h5py.File(path, "a") as file:
        file.attrs["format_version"] = 99
    assert "Upgrade" in refusal()
    for size in (0, 5, 100, len(whole) // 2, len(whole) - 1):
        path.write_bytes(whole[:size])
        assert "truncated" in refusal()
    path.write_text("x\n1\n2\n")
    assert "not an HDF5 file" in refusal()
    h5py.File(path, "w").close()
    assert "another program" in refusal()


def test_a_result_is_replaced_only_on_request_and_never_by_half(awkward, tmp_path, monkeypatch):
    path = tmp_path / "fit.h5"
    awkward[0].save(path)
    before = path.read_bytes()
    with pytest.raises(FlexbinError, match="already exists"):
        awkward[0].save(path)

    def full_disk(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(container, "put_arrays", full_disk)
    with pytest.raises(FlexbinError, match="No space"):
        awkward[0].save(path, overwrite=True)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


def test_csv_export(awkward, gaussian_posterior, tmp_path):
    for name, result in {"fit": awkward[0], "awkward": awkward[1], "clean": gaussian_posterior}.items():
        result.export(tmp_path / f"{name}.csv", "csv")
    bins = pd.read_csv(tmp_path / "fit.csv")
    assert bins[bins.draw == 5].iloc[:, 1].to_numpy() == pytest.approx(awkward[0].edges(5)[:-1], rel=1e-14)
    assert bins.groupby("draw").rate.sum().to_numpy() == pytest.approx(awkward[0].total_rate)
    assert "tied" in bins.warnings[0]
    with open(tmp_path / "awkward.csv", encoding="utf-8-sig") as file:
        assert next(csv.reader(file))[0] == f"'{AWKWARD}"
    clean = np.genfromtxt(tmp_path / "clean.csv", delimiter=",", names=True)
    assert np.array_equal(clean["mu"], gaussian_posterior.samples["mu"])


def test_popsummary_export(gaussian_fit, gaussian_posterior, awkward, tmp_path):
    from popsummary.popresult import PopulationResult

    def exported(result, name):
        result.export(tmp_path / name, "popsummary")
        return PopulationResult(str(tmp_path / name), verbose=False)

    fit, posterior = exported(gaussian_fit, "fit.h5"), exported(gaussian_posterior, "posterior.h5")
    x, rates = fit.get_rates_on_grids("x")
    assert np.array_equal(rates, gaussian_fit.rate(x[0]))
    assert np.array_equal(fit.get_hyperparameter_samples(hyperparameters=["n_bins"]).ravel(), gaussian_fit.n_bins)
    samples = posterior.get_hyperparameter_samples(hyperparameters=["mu", "sigma"])
    assert np.array_equal(samples[:, 1], gaussian_posterior.samples["sigma"])
    x, densities = posterior.get_rates_on_grids("x")
    with h5py.File(tmp_path / "posterior.h5") as file:
        index = file["posterior/rates_on_grids/x"].attrs["hyperparameter_sample_idx_map"]
    assert densities[7] == pytest.approx(stats.norm.pdf(x[0], *samples[index[7]]), abs=1e-3)
    assert "tied" in exported(awkward[1], "awkward.h5").get_metadata("flexbin_warnings")


def test_arviz_export(gaussian_fit, gaussian_posterior, awkward, tmp_path):
    import arviz_stats
    import xarray

    tree = gaussian_fit.to_arviz()
    r_hat = arviz_stats.rhat(tree, var_names=["n_bins"])["n_bins"]
    assert float(r_hat) == pytest.approx(gaussian_fit.diagnostics["r_hat"]["bin count"])
    gaussian_posterior.export(tmp_path / "posterior.nc", "arviz")
    with xarray.open_datatree(tmp_path / "posterior.nc", engine="h5netcdf") as stored:
        assert float(arviz_stats.ess(stored)["mu"]) > 1000
        assert float(stored.posterior["mu"].mean()) == pytest.approx(gaussian_posterior.samples["mu"].mean())
    awkward[1].export(tmp_path / "awkward.nc", "arviz")
    with xarray.open_datatree(tmp_path / "awkward.nc", engine="h5netcdf") as stored:
        assert "tied" in stored.posterior.attrs["warnings"]


def arviz_r_hats(result, **options):
    import arviz_stats

    found = arviz_stats.rhat(result.to_arviz(), **options)
    return {name: found[name].values.tolist() for name in found}


@pytest.mark.parametrize("method, options", [("flexible", {}), ("counts", {"max_steps": 17}), ("direct", {"ess": 100})])
def test_arviz_finds_the_r_hat_that_a_remap_was_judged_by(gaussian_fit, gaussian_posterior, method, options):
    posterior = gaussian_posterior
    if options:
        priors = {"sigma": remap.LogUniform(0.1, 10)}
        posterior = remap.run(gaussian_fit, "gaussian", method, priors=priors, threads=1, **options, **QUICK)
    ours, theirs = posterior.diagnostics["r_hat"], arviz_r_hats(posterior)
    assert {name: theirs[name] for name in ours} == pytest.approx(ours, abs=1e-5)
    assert not posterior.converged or max(theirs[name] for name in ours) < 1.01


@pytest.mark.parametrize("fault", ["none", "drift", "stuck", "slow"])
def test_pooling_walkers_hides_no_fault_from_arviz(gaussian_posterior, fault):
    import arviz_stats

    noise = np.random.default_rng(1).normal(size=(100, 64))
    steps = {
        "none": noise,
        "drift": noise + np.linspace(0, 1, 100)[:, None],
        "stuck": noise[0] + 0.01 * noise,
        "slow": np.repeat(noise[:10], 10, axis=0),
    }[fault]
    made = replace(gaussian_posterior, samples={"mu": steps.ravel()}, log_likelihood=noise.ravel(), beta=None)
    tree = made.to_arviz()
    assert np.array_equal(np.sort(tree.posterior["mu"], axis=None), np.sort(steps, axis=None))
    r_hat, ess = float(arviz_stats.rhat(tree)["mu"]), float(arviz_stats.ess(tree)["mu"])
    if fault == "none":
        assert r_hat < 1.01 and ess > 5000
    elif fault == "slow":
        assert ess == pytest.approx(640, rel=0.3)
    else:
        assert r_hat > 1.01 and ess < 400


def test_arviz_finds_the_r_hats_that_a_fit_reports(gaussian_fit, awkward):
    few = awkward[0]
    assert gaussian_fit.summary()["kept_draws"] is None and "200 of the 2,000 judged" in repr(few)
    for fit, ours in [(gaussian_fit, gaussian_fit.diagnostics), (few, few.summary()["kept_draws"])]:
        theirs = arviz_r_hats(fit, var_names=["n_bins", "total_rate", "density"])
        likelihood = arviz_r_hats(fit, group="sample_stats")["log_likelihood_total"]
        expected = [theirs["n_bins"], likelihood, theirs["total_rate"], *theirs["density"]]
        assert list(ours["r_hat"].values()) == pytest.approx(expected, abs=1e-5)


def test_arviz_export_of_stored_files():
    direct, per_draw = (remap.load(FIXTURES / f"format_1/{name}.h5") for name in ("direct", "unweighted"))
    assert direct.to_arviz().posterior["mu"].shape == (4, len(direct) // 4)
    assert "r_hat" not in per_draw.diagnostics and np.isnan(list(arviz_r_hats(per_draw).values())).all()
    fit = flexbin.load(FIXTURES / "format_1/reconstruction.h5")
    assert fit.to_arviz().posterior["probe"].size == len(fit.diagnostics["r_hat"]) - 2
    assert "too few for an R-hat" in repr(fit)


def test_a_missing_extra_gives_its_install_command(awkward, monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(FlexbinError, match=r'pip install "\.\[arviz\]"'):
        awkward[0].to_arviz()


def texts(figure):
    figure.canvas.draw()
    found = " ".join(text.get_text() for text in figure.findobj(plt.Text))
    plt.close(figure)
    return found


def test_plots_show_users_text_literally(awkward):
    fit, posterior = awkward
    literal = AWKWARD.replace("$", r"\$")
    for figure in (flexbin.plot.band(fit), flexbin.plot.edge_density(fit), remap.plot.beta(posterior)):
        assert literal in texts(figure)
    assert f"_{literal}" in texts(remap.plot.band(posterior))


def test_corner_plot_with_constant_columns_and_overlays(awkward, gaussian_posterior):
    figure = remap.plot.corner(awkward[1])
    assert len(figure.axes) == 4 and "width = 1" in texts(figure)
    constant = replace(awkward[1], samples={"width": awkward[1].samples["width"]}, beta=None)
    assert "width = 1" in texts(remap.plot.corner(constant))
    assert len(remap.plot.corner([awkward[1], gaussian_posterior]).axes) == 4 * 4  # width is the fifth, and constant


def test_plots_of_an_unconverged_result_say_so(awkward):
    fit = replace(awkward[0], diagnostics=awkward[0].diagnostics | {"converged": False})
    for name in flexbin.plot.__all__:
        assert "NOT CONVERGED" in texts(getattr(flexbin.plot, name)(fit))
