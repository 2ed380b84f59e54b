"""What bears a name is matched by it, and two things with one name are not merged unnoticed."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import remap
from flexbin import FlexbinError
from oracles import QUICK

BOUNDS = {"mass_ratio": (0.1, 1), "chi_eff": (-1, 1)}
POINTS = np.array([[0.2, 0.3], [0.5, 0.25], [0.9, 0.15]])
RIGHT = stats.norm.pdf(POINTS[:, 1], 0.4 * (1 - POINTS[:, 0]), 0.15) / 0.9


def tilted(chi, q):
    return stats.norm.pdf(chi, 0.4 * (1 - q), 0.15)


def model_of(pdf, given="mass_ratio", of="chi_eff"):
    return remap.FactorModel([remap.Factor(lambda q: np.ones(len(q)), given), remap.Factor(pdf, of, given=given)])


@pytest.mark.parametrize(
    "pdf, axes",
    [
        (lambda mass_ratio, chi_eff: tilted(chi_eff, mass_ratio), [*BOUNDS]),
        (lambda q, chi_eff: tilted(chi_eff, q), [*BOUNDS]),
        (lambda chi_eff, mass_ratio: tilted(chi_eff, mass_ratio), [*BOUNDS]),
        (lambda x, y: tilted(y, x), "xy"),
        (lambda x, other: tilted(x, other), "xy"),
    ],
)
def test_a_factors_arguments_get_the_axes_that_they_name(pdf, axes):
    bounds = dict(zip(axes, BOUNDS.values(), strict=True))
    assert model_of(pdf, *axes).pdf(POINTS, bounds) == pytest.approx(RIGHT, rel=0.01)


def test_the_density_takes_a_tables_columns_by_name():
    model, table = model_of(tilted), pd.DataFrame({"chi_eff": POINTS[:, 1], "mass_ratio": POINTS[:, 0]})
    shuffled = {"chi_eff": table.chi_eff[::-1], "mass_ratio": table.mass_ratio}
    for x in table, table.assign(other=1), table.to_records(), shuffled, pd.DataFrame(POINTS):
        assert model.pdf(x, BOUNDS) == pytest.approx(RIGHT, rel=0.01)
    with pytest.raises(FlexbinError, match="no column mass_ratio"):
        model.pdf(table.rename(columns={"mass_ratio": "q"}), BOUNDS)


def test_a_simulations_weights_follow_their_labels():
    x = pd.Series(np.random.default_rng(1).random(4000))
    model = remap.Model.from_samples(x.sort_values(), x)
    assert model.simulate(10_000, (0, 1), seed=1).mean() == pytest.approx(2 / 3, abs=0.02)


@pytest.mark.parametrize("name", ["size", "bounds", "seed", "x", "self"])
def test_a_parameter_may_have_the_name_of_an_argument(name):
    plain = remap.Model(cdf=lambda m, k: m**k).simulate(size=5, bounds=(0, 1), seed=3, k=2)
    model = remap.Model(cdf=lambda m, /, **values: m ** values[name])
    assert model.simulate(5, (0, 1), 3, **{name: 2}) == pytest.approx(plain)
    assert plain == pytest.approx(np.random.default_rng(3).random(5) ** 0.5, rel=1e-3)


def test_one_seed_is_not_taken_for_both():
    with pytest.raises(FlexbinError, match="random seed by position"):
        remap.Model(lambda x, seed: x**seed).simulate(5, (0, 1), seed=2)


def test_functions_of_a_data_set_may_share_a_parameter_and_the_result_says_so():
    parts = [lambda dataset, k: dataset["a"] ** k, lambda dataset, k: dataset["b"] ** k]
    events, bounds = np.random.default_rng(1).power(3, (100, 2)), dict.fromkeys("ab", (0, 1))
    found = remap.run(events, parts, priors={"k": (0, 5)}, bounds=bounds, max_steps=16, grid=64, **QUICK)
    assert "The factors of a and b share the parameter k." in found.notes


@pytest.mark.peers
def test_gwpopulations_names_are_kept_apart_from_ours_by_the_remedy_given():
    models = pytest.importorskip("gwpopulation").models
    evolution, tilts = (
        models.redshift.MadauDickinsonRedshift(),
        models.spin.independent_spin_orientation_gaussian_isotropic,
    )
    cases = [
        ("gwtc3", evolution, {"redshift": (0, 1)}, {"gamma_redshift": 0.5, "kappa": 5, "z_peak": 2}),
        (
            "gwtc4",
            tilts,
            dict.fromkeys(("cos_tilt_1", "cos_tilt_2"), (-1, 1)),
            {"xi_spin": 0.8} | {f"{key}_cos_tilt_1": 0.7 for key in ("mu_1", "mu_2", "sigma_1", "sigma_2")},
        ),
    ]
    for name, theirs, own, values in cases:
        bounds, ours = {"mass_1_source": (5, 100)} | own, remap.get_model(name)
        with pytest.raises(FlexbinError, match="for different things") as refusal:
            ours.replacing(theirs).draw_parameters(bounds)
        renamed = eval(str(refusal.value).partition("in its place: ")[2], {"remap": remap, "model": theirs})
        values |= ours.draw_parameters((5, 100), seed=1)
        x = np.column_stack([np.full(3, 30), *[[0.2, 0.5, 0.9]] * len(own)])
        plain = {key.removesuffix(f"_{[*own][0]}"): values[key] for key in [*values][: 2 * len(own) + 1]}
        ratio = ours.replacing(renamed).pdf(x, bounds, **values) / theirs(dict(zip(own, x.T[1:], strict=True)), **plain)
        assert ratio == pytest.approx(ratio[0], rel=0.01)
