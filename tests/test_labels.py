"""What the figures call their axes, and what a rate is said to be per."""

from dataclasses import replace

import h5py
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Text

import flexbin
import remap
from flexbin.cli.main import main as flexbin_main
from flexbin.data.catalogue import altered
from flexbin.plot.labels import STANDARD, Labeller, checked
from flexbin.results.units import Units
from oracles import QUICK, linked_fit
from remap.cli import main as remap_main
from remap.plot.symbols import SYMBOLS
from remap.registry import MODELS

BOUNDS = {"mass_1_source": (10, 50), "redshift": (0.1, 0.5)}
SUN, PER_SUN, PER_VOLUME = r"M$_\odot$", r"M$_\odot^{-1}$", "Gpc$^{-3}$"


def points(size, seed):
    rng = np.random.default_rng(seed)
    return {name: rng.uniform(*ends, size) for name, ends in BOUNDS.items()}


def fitted(injections):
    catalogue = flexbin.Catalogue(points(30, 1), injections=injections)
    return linked_fit(catalogue, BOUNDS, 20_000, draws=12, scale={"redshift": "comoving"})


def texts(figure):
    found = {text.get_text() for text in figure.findobj(Text)}
    plt.close(figure)
    return found


@pytest.fixture(scope="module")
def weighted():
    return fitted(points(3000, 2) | {"weight": np.full(3000, 1e-3)})


@pytest.fixture(scope="module")
def masses():
    catalogue = flexbin.Catalogue(np.random.default_rng(1).normal(30, 4, 200), name="mass_1_source")
    return linked_fit(catalogue, (10, 50), 20_000, draws=12)


@pytest.fixture
def drawn(monkeypatch):
    """The texts of every figure that is saved. Nothing is rendered."""
    found = set()

    def save(figure, target, **_):
        found.update(texts(figure))
        if not hasattr(target, "write"):
            target.touch()

    monkeypatch.setattr(plt.Figure, "savefig", save)
    return found


@pytest.mark.parametrize(
    "time, words, label, exported",
    [
        ("year", "year", "yr$^{-1}$", "Gpc^-3 yr^-1"),
        ("exposure", "unit of the selection's exposure", "per exposure", "Gpc^-3 exposure^-1"),
        ("span", "the span of the data", "per span of data", "Gpc^-3"),
    ],
)
def test_a_rate_is_per_year_only_with_the_observing_time(weighted, tmp_path, time, words, label, exported):
    fit = fitted(None) if time == "span" else weighted
    if time == "year":  # as `prepare` records it
        fit = replace(fit, catalogue=altered(fit.catalogue, assumptions={"injections": {"analysis_time_yr": 2}}))
    fit.conditional("mass_1_source", redshift=0.2).save(tmp_path / "held.h5")
    for result in fit, flexbin.load(tmp_path / "held.h5"):
        assert f"per Gpc³ and {words}\n" in repr(result)
    assert f"$R(z)$ [{PER_VOLUME} {label}]" in texts(flexbin.plot.corner(fit))
    assert "Gpc" not in repr(fit.marginal("mass_1_source")).partition("note:")[0]
    assert ("per year" in repr(fit.marginal("redshift"))) == (time == "year")
    pytest.importorskip("popsummary")
    for result in fit, fit.marginal("redshift"):
        result.export(tmp_path / "out.h5", "popsummary", overwrite=True)
        with h5py.File(tmp_path / "out.h5") as file:
            assert file["posterior/rates_on_grids/redshift"].attrs["units"] == exported


@pytest.mark.parametrize(
    "units, name, symbol, unit",
    [
        (Units(time="year", redshift="z", held={"z": 0.2}), "mass_1_source", "R/dm_1(z = 0.2)", f"V T {PER_SUN}"),
        (Units(time="year", in_weights=True), "mass_ratio", "R/dq(z = 0)", "V T"),
        (Units(time="year", redshift="z"), "mass_1_source", "N/dm_1", f"T {PER_SUN}"),
        (Units({"mass_1_source": "kg"}, "span"), "mass_1_source", "N/dm_1", "kg$^{-1}$"),
        (Units(time="exposure"), "mass_1_source", "R/dm_1", ""),
    ],
)
def test_a_rate_density_has_a_unit_only_where_it_is_known(units, name, symbol, unit):
    unit = unit.replace("V", PER_VOLUME).replace("T", "yr$^{-1}$")
    text = checked({name: Labeller(units, {}).rate(name)})[name].replace(r"\mathrm{d}", "d").replace(r"\,", "")
    assert text == f"$d{symbol}$" + f" [{unit}]" * bool(unit)


def test_every_symbol_can_be_typeset_and_names_a_parameter():
    checked({symbol: f"${symbol}$ {unit}" for symbol, unit in STANDARD.values()})
    for model in MODELS.keys() - {"multivariate-gaussian", "uniform"}:
        assert set(checked({k: f"${v}$" for k, v in SYMBOLS[model].items()})) == set(remap.get_model(model).parameters)


def test_only_a_built_in_models_parameters_get_the_unit_of_the_data(masses, gaussian_posterior):
    own = remap.Model(lambda x, mu: np.exp(-((np.log(x) - mu) ** 2)), {"mu": (2, 4)})
    built_in, logarithmic, users = (remap.run(masses, model, **QUICK) for model in ("gaussian", "lognormal", own))
    assert rf"$\mu$ [{SUN}]" in texts(remap.plot.corner(built_in))
    assert {f"$m_1$ [{SUN}]", f"$p(m_1)$ [{PER_SUN}]"} <= texts(remap.plot.band(users))
    for posterior in logarithmic, gaussian_posterior:
        assert r"$\mu$" in texts(remap.plot.corner(posterior, parameters=["mu"]))
    for posteriors in users, [built_in, users]:
        assert "mu" in texts(remap.plot.corner(posteriors, parameters=["mu"]))


def test_the_commands_take_labels(masses, weighted, drawn, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    masses.save("one.h5"), weighted.save("joint.h5")
    own = {"mass_1_source": "$M=1$", "probability_density": "P", "total_rate": "T", "rate_density": "D"}
    own |= {"mu": "centre", "distance": "H"}
    flags = [part for pair in own.items() for part in ("--label", "=".join(pair))]
    for main, line, expected in (
        (flexbin_main, "plot one.h5 -o a", "$M=1$ P T"),
        (flexbin_main, "report joint.h5 -o a.html", "$M=1$ P T D"),
        (remap_main, "compare one.h5 --model gaussian --seed 1 -o b", "$M=1$ P T centre H"),
        (remap_main, "plot b/posterior_1.h5 -o c", "$M=1$ P T centre H"),
        (remap_main, "check one.h5 --model gaussian --replicates 20 --seed 1 -o d", "$M=1$"),
    ):
        drawn.clear()
        assert main([*line.split(), *flags]) == 0
        assert drawn & {*own.values()} == {*expected.split()} and f"$m_1$ [{SUN}]" not in drawn


def test_bad_labels_are_refused_before_anything_is_drawn(masses, tmp_path, capsys):
    for labels, message in (["mass"], "must map"), ({"x": 1}, "must map"), ({"x": r"$\nosuch$"}, "cannot typeset"):
        with pytest.raises(flexbin.FlexbinError, match=message):
            flexbin.plot.band(masses, labels=labels)
    masses.save(tmp_path / "rec.h5")
    assert flexbin_main(["plot", str(tmp_path / "rec.h5"), "-o", str(tmp_path / "out"), "--label", "mass"]) == 1
    assert "NAME=TEXT" in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_a_table_with_the_observing_time_gives_posteriors_per_year(weighted, tmp_path):
    timed = fitted(points(3000, 2) | {"prior": np.full(3000, 1 / 16), "total_generated": 10**4, "analysis_time_yr": 2})
    for fit, words in (timed, "year"), (weighted, "unit of the selection's exposure"):
        remap.run(fit, "gwtc3", draws=2, bins=256, **QUICK).save(tmp_path / "post.h5", overwrite=True)
        assert f"per Gpc³ and {words} at z = 0.2" in repr(remap.load(tmp_path / "post.h5"))
    narrowed = remap.run(timed, "gwtc3", priors={"mu": (25, 35)}, draws=8, bins=256, **QUICK)
    assert rf"$\mu$ [{SUN}]" in texts(remap.plot.corner(narrowed, parameters=["mu"]))


def test_a_users_model_may_bear_a_built_in_name(masses, drawn, tmp_path):
    own = remap.Model(lambda x, mu: np.exp(-((np.log(x) - mu) ** 2)), {"mu": (2, 4)}, name="gaussian")
    remap.compare(masses, [own], **QUICK).report(tmp_path / "page.html", labels={"distance": "H"})
    assert {"mu", "H"} <= drawn
