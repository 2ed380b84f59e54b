"""Priors that depend on one another, against SciPy, and through every sampler."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import remap
from flexbin import FlexbinError
from oracles import QUICK
from remap.cli.priors import parse_priors
from remap.methods.warnings import piled_up
from remap.models.model import definition_of
from remap.priors.dependent import one_by_one
from remap.priors.space import Space, describe_prior

CUBE = np.random.default_rng(1).random((4000, 10))


@given(st.lists(st.floats(0.7, 6), min_size=2, max_size=5))
def test_a_uniform_cube_is_the_dirichlet(alpha):
    names = tuple("abcd"[: len(alpha) - 1])
    space = Space(one_by_one({names: remap.Dirichlet(*alpha)}))
    shares = np.array(list(space.values(CUBE).values()))
    assert space.log_densities(CUBE[:20]).sum(axis=1) == pytest.approx(
        stats.dirichlet(alpha).logpdf(shares[:, :20]), abs=1e-5
    )
    for share, own in zip(shares, alpha, strict=False):
        assert stats.kstest(share, stats.beta(own, sum(alpha) - own).cdf).pvalue > 1e-4


def test_the_other_shares_are_conditioned_on_a_fixed_one():
    space = Space(one_by_one({("a", "b"): stats.dirichlet([2, 3, 4]), "b": 0.6}))
    assert stats.kstest(space.values(CUBE)["a"], stats.beta(2, 4, scale=0.4).cdf).pvalue > 1e-3


def test_a_limit_may_be_a_later_parameter():
    space = Space({"low": (3, "high"), "high": (3, 10)})
    low, high = space.values(CUBE).values()
    assert (low - 3) / (high - 3) == pytest.approx(CUBE[:, 0])
    assert space.log_densities(CUBE).sum(axis=1) == pytest.approx(-np.log(7 * (high - 3)))
    assert not space.flat and describe_prior(space.priors["low"]) == "Uniform(3, high)"


def test_correlations_are_uniform_among_valid_matrices():
    model, bounds = definition_of(remap.get_model("multivariate-gaussian")).for_data("abcd"), np.tile([0.0, 1], (4, 1))
    space = model.space(bounds)
    values = space.values(np.random.default_rng(2).random((3000, len(space))))
    assert space.flat
    for name in "rho_a_b", "rho_b_d", "rho_c_d":  # each entry of such a matrix of size d is Beta(d / 2, d / 2)
        assert stats.kstest(values[name], stats.beta(2, 2, -1, 2).cdf).pvalue > 1e-3


def test_a_pile_up_on_a_moving_limit_is_named():
    space = Space({"high": (3, 10), "low": (3, "high")})
    centred = 0.4 + 0.2 * stats.beta(5, 5).ppf(CUBE[:, :2])
    assert piled_up(space.values(centred), space.free) == []
    centred[:, 1] = 1 - 0.1 * CUBE[:, 1] ** 3
    assert "for low (at high)" in piled_up(space.values(centred), space.free)[0]


def test_draw_parameters_keeps_to_the_joint_prior():
    bounds = {"mass_1_source": (3, 100), "mass_ratio": (0.1, 1)}
    draws = [remap.get_model("gwtc4").draw_parameters(bounds, seed=seed) for seed in range(40)]
    assert all(3 <= one["m2_low"] <= one["m1_low"] and one["lam_0"] + one["lam_1"] <= 1 for one in draws)
    assert "kappa" not in draws[0]


def test_the_sampler_and_the_evidence_recover_a_dependent_prior(gaussian_events):
    priors = {("a", "b"): remap.Dirichlet(2, 1, 3), "c": (0, "a")}
    idle = remap.Model(lambda x, a, b, c: np.ones(len(x)), priors)
    options = {"bounds": (-5, 5), "grid": 32, "evidence": True, "live_points": 50}
    posterior = remap.run(gaussian_events[:20], idle, **options, **QUICK)
    assert [values.mean() for values in posterior.samples.values()] == pytest.approx([1 / 3, 1 / 6, 1 / 6], abs=0.015)
    assert posterior.log_evidence["value"] == pytest.approx(-20 * np.log(10), abs=0.1)
    assert posterior.settings["priors"] == {**dict.fromkeys("ab", "Dirichlet(2, 1, 3) of a, b"), "c": "Uniform(0, a)"}


def test_a_maximisation_finds_the_mode_of_a_dependent_prior(gaussian_fit):
    idle = remap.Model(lambda x, a, b: np.exp(-(x**2) / 2), {("a", "b"): remap.Dirichlet(4, 3, 6)})
    posterior = remap.run(gaussian_fit, idle, "poisson", draws=8, **QUICK)
    assert np.median(list(posterior.samples.values()), axis=1) == pytest.approx([0.3, 0.2], abs=0.02)


@pytest.mark.parametrize(
    "priors, message",
    [
        ({"m2_low": (3, "nothing")}, "depends on nothing"),
        ({"m1_low": ("m2_low", 10)}, "in a circle"),
        ({"m1_low": (2, 10)}, "can run backwards"),
        ({"lam_0": (0, 1), "lam_1": (0, 1)}, "add up to more than 1"),
        ({"lam_0": remap.Dirichlet(1, 1)}, "tuple of names"),
        ({("lam_0", "lam_1"): remap.Dirichlet(1, 1)}, "one more concentration"),
        ({"sigma_1": stats.norm(1, 1)}, "must be positive"),
    ],
)
def test_priors_that_cannot_hold_are_refused(priors, message):
    with pytest.raises(FlexbinError, match=message):
        remap.get_model("gwtc4", priors).draw_parameters({"mass_1_source": (3, 100), "mass_ratio": (0.1, 1)})


def test_the_commands_priors():
    texts = ["a=0:1", "b=log:1:2", "c=0.5", "d=3:a", "e=truncnorm:-1:1:0:2", "gwtc4.f,g=dirichlet:1:2:3"]
    priors = parse_priors(texts)
    assert [*priors] == [*"abcde", "gwtc4.f", "gwtc4.g"] and priors["d"] == [3, "a"]
    assert priors["e"].support() == (-2, 2) and priors["gwtc4.g"].alpha == (1, 2, 3)
    for text in "a=", "a=1:2:3", "a=log:1", "a=gamma", "a=nonsense:1:2", "a=dirichlet:1:1:1", "=1":
        with pytest.raises(FlexbinError):
            parse_priors([text])
