"""A narrow spin prior is noticed however it is declared."""

import numpy as np
import pytest

import release_fixtures as fx
from flexbin import FlexbinError, prepare

KEPT = ["mass_1_source", "mass_ratio", "chi_eff"]


def write(folder, label, limits, priors=None):
    return fx.write_pesummary(folder / fx.NOCOSMO, {label: fx.spinning_posterior(limits)}, {label: priors or {}})


@pytest.mark.parametrize(
    ("label", "limits"),
    [
        ("C01:IMRPhenomPv2_NRTidal-LS", (0.05, 0.05)),
        ("C01:SEOBNRv4T_surrogate_LS", (0.05, 0.05)),
        ("C01:SEOBNRv4T_surrogate_lowspin_RIFT", (0.05, 0.05)),
        ("C01:TaylorF2-HS", (0.89, 0.89)),
        ("C01:TaylorF2-HS", (0.99, 0.99)),
        ("C01:IMRPhenomPv2_NRTidalv2", (0.99, 0.05)),
        ("C01:IMRPhenomXPHM", (0.99, 0.99)),
    ],
)
def test_limits_that_are_not_recorded(tmp_path, label, limits):
    path = write(tmp_path, label, limits)
    catalogue = prepare(path, parameter=KEPT)
    assert catalogue.assumptions["events"]["GW200129_065458"]["max_spins"] == list(limits)
    for found in catalogue, prepare(path):
        assert ("restricted spin" in " ".join(found.warnings)) == (limits[1] == 0.05)


@pytest.mark.parametrize(
    "priors",
    [
        {"chi_1": fx.aligned_prior(0.99, 0.05), "chi_2": fx.aligned_prior(0.99)},
        {"chi_1": fx.aligned_prior(0.99), "chi_2": fx.aligned_prior(0.99, "np.float64(0.5)")},
        fx.precessing_priors(0.99, 0.99) | {"chi_1": "Constraint(minimum=-0.05, maximum=0.05)"},
        fx.precessing_priors(0.99, 0.99) | {"cos_tilt_2": "Constraint(minimum=0, maximum=1)"},
        fx.precessing_priors(0.99, 0.99) | {"tilt_1": "Sine(minimum=0, maximum=1.57)"},
        fx.precessing_priors(0.99, 0.99) | {"a_1": "Uniform(minimum=0.3, maximum=0.99)"},
    ],
)
def test_a_prior_that_is_cut_short(tmp_path, priors):
    path = write(tmp_path, "C01:TaylorF2", (0.5, 0.5), priors)
    with pytest.raises(FlexbinError, match="cut short"):
        prepare(path, parameter=KEPT)
    assert "restricted spin" in " ".join(prepare(path).warnings)


def test_a_constraint_that_cuts_nothing_is_harmless(tmp_path):
    priors = fx.precessing_priors(0.99, 0.99) | {"chi_1": "Constraint(minimum=-1, maximum=1)"}
    catalogue = prepare(write(tmp_path, "C01:TaylorF2", (0.5, 0.5), priors), parameter=KEPT)
    assert "restricted spin" not in " ".join(catalogue.warnings)


def test_an_analysis_without_spins_says_nothing_of_them(tmp_path):
    with pytest.raises(FlexbinError, match="chi_eff is 0 in every sample"):
        prepare(write(tmp_path, "C01:ZeroSpinIMR", (0, 0)), parameter=KEPT)


@pytest.mark.parametrize(("ending", "limits"), [("HighSpin", (0.99, 0.99)), ("LowSpinSecondary", (0.99, 0.05))])
def test_an_aligned_analysis_is_no_part_of_a_precessing_mixture(tmp_path, ending, limits):
    priors = {
        f"C00:IMRPhenomXAS:{ending}": {"chi_1": fx.aligned_prior(0.5), "chi_2": fx.aligned_prior(limits[1])},
        f"C00:IMRPhenomXPHM:{ending}": fx.precessing_priors(*limits),
    }
    label = f"C00:Mixed:{ending}"
    path = fx.write_pesummary(tmp_path / fx.O4, dict.fromkeys([label, *priors], fx.spinning_posterior(limits)), priors)
    catalogue = prepare(path, parameter=KEPT, label=label)
    assert np.array_equal(catalogue.assumptions["events"]["GW230601_224134"]["max_spins"], limits)
    assert ("restricted spin" in " ".join(catalogue.warnings)) == (limits[1] == 0.05)
