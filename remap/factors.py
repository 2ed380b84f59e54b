"""Ready-made factors, for a `FactorModel` or a model's `replacing`. Priors are uniform, and N[a, b] is a cut normal.

S(m; least, δ) is the taper that rises from 0 at `least` to 1 at `least` + δ.
"""

from functools import partial
from typing import Any

import numpy as np

from flexbin.core.validation import Array, limits
from flexbin.errors import FlexbinError
from remap.models.definition import MAGNITUDES, NOT_NEGATIVE, POSITIVE, PRIMARY, RATIO, REDSHIFT, SPIN, TILTS, Range
from remap.models.factor import Factor, factor_of, part_of, ready_made
from remap.models.library import component_spins, masses, secondary, standard, transition
from remap.models.library.builtin import log_add

__all__ = ["beta_magnitude", "broken_power_law_peaks", "effective_and_precessing_spin", "effective_spin"]
__all__ += ["linear_normal", "madau_dickinson", "mass_ratio", "normal_magnitude", "pairing_function", "power_law_peak"]
__all__ += ["power_law_redshift", "secondary_gap", "skewed_effective_spin", "spin_transition", "tilts"]

_WITHIN_ONE = Range("lie within ±1", -1, 1)
_CHI, _CHI_ALLOWED = standard.SPIN_PRIORS, {"mu_chi": _WITHIN_ONE, "sigma_chi": POSITIVE}
_RANGES = {SPIN: (-1.0, 1.0), "chi_p": (0.0, 1.0), RATIO: (0.0, 1.0)} | dict.fromkeys(MAGNITUDES, (0.0, 1.0))
_RANGES |= dict.fromkeys(TILTS, (-1.0, 1.0))


def power_law_peak() -> Factor:
    """`gwtc3`'s primary mass: [(1 − λ) m^−gamma on (m_min, m_max) + λ N(mu, sigma)] S(m; m_min, delta_m).

    The power law is normalised, and λ is 10^log10_lam.
    """
    return masses.ONE_PEAK


def broken_power_law_peaks() -> Factor:
    """`gwtc4`'s: [lam_0 B + lam_1 N(mu_1, sigma_1) + (1 − lam_0 − lam_1) N(mu_2, sigma_2)] S(m; m1_low, delta_m1).

    B falls as m^−alpha_1 below m_break, and as m^−alpha_2 above. Each of the three is normalised from m1_low up.
    """
    return masses.TWO_PEAKS


def mass_ratio(*, own_taper: bool = False) -> Factor:
    """p(q | m1) ∝ q^beta_q S(q m1; m_min, delta_m), as in `gwtc3`; with `own_taper`, `gwtc4`'s m2_low and delta_m2."""
    return standard.OWN_TAPER if own_taper else standard.ONE_TAPER


def secondary_gap(*, own_taper: bool = False) -> Factor:
    """`mass_ratio`, but zero where gap_low < q m1 < gap_low + gap_width, and normalised again at each m1.

    gap_low is from 20 to 150, and gap_width from 0 to 150.
    """
    plain = part_of(mass_ratio(own_taper=own_taper))
    names, gap = tuple(plain.keywords), {"gap_low": (20, 150), "gap_width": (0, 150)}
    more = {
        "required": names,
        "defaults": plain.defaults,
        "normalised": True,
        "tables": partial(secondary.Gapped, names),
    }
    allowed = {**plain.allowed, "gap_low": POSITIVE, "gap_width": NOT_NEGATIVE}
    return ready_made(
        partial(secondary.with_gap, names), RATIO, {**plain.priors, **gap}, PRIMARY, allowed=allowed, **more
    )


def pairing_function(primary: Factor | None = None, lighter: Factor | None = None) -> Factor:
    """Both masses: p(m1, m2) ∝ f(m1) g(m2) q^beta_pair for m2 ≤ m1, normalised once. beta_pair is from −4 to 12.

    Args:
        primary: f, a factor of one axis; by default `power_law_peak`.
        lighter: g, likewise; by default f, with the same parameters.
    """
    first = power_law_peak() if primary is None else primary
    laws = first, first if lighter is None else lighter
    if not all(isinstance(law, Factor) and len(part_of(law).axes) == 1 for law in laws):
        raise FlexbinError('A pairing function takes factors of one mass, such as remap.Factor(pdf, "mass_1_source").')
    return factor_of(secondary.paired(part_of(laws[0]), part_of(laws[1]), {"beta_pair": (-4, 12)}))


def power_law_redshift() -> Factor:
    """R(z) ∝ (1 + z)^kappa."""
    return standard.EVOLUTION


def madau_dickinson() -> Factor:
    """R(z) ∝ (1 + z)^z_rise / (1 + ((1 + z) / (1 + z_peak))^(z_rise + z_fall)).

    z_rise is from 0 to 12, z_fall from 0 to 6, and z_peak from 0 to 4.
    """
    priors = {"z_rise": (0, 12), "z_fall": (0, 6), "z_peak": (0, 4)}
    return ready_made(_madau_dickinson, REDSHIFT, priors, allowed={"z_peak": NOT_NEGATIVE})


def _madau_dickinson(z: Array, z_rise: Any, z_fall: Any, z_peak: Any) -> Array:
    return z_rise * np.log1p(z) - log_add(0.0, (z_rise + z_fall) * (np.log1p(z) - np.log1p(z_peak)))


def effective_spin() -> Factor:
    """χeff follows N[−1, 1] (mu_chi, sigma_chi)."""
    return standard.EFFECTIVE_SPIN


def skewed_effective_spin() -> Factor:
    """p(χeff) ∝ exp(−(χeff − mu_chi)² / 2s²) on ±1, with s = sigma_chi (1 ± skew_chi) below and above mu_chi.

    skew_chi is from −1 to 1, and a positive one gives a longer tail to the left.
    """
    allowed = _CHI_ALLOWED | {"skew_chi": _WITHIN_ONE}
    return ready_made(_skewed, SPIN, _CHI | {"skew_chi": (-1, 1)}, allowed=allowed)


def _skewed(chi: Array, mu_chi: Any, sigma_chi: Any, skew_chi: Any) -> Array:
    width = sigma_chi * np.maximum(1 + np.where(chi < mu_chi, skew_chi, -skew_chi), 1e-12)
    return np.where(np.abs(chi) <= 1, -0.5 * ((chi - mu_chi) / width) ** 2, -np.inf)


def effective_and_precessing_spin() -> Factor:
    """(χeff, χp) follow a normal with the correlation rho_chi, cut to [−1, 1] × [0, 1].

    Its means are mu_chi and mu_chi_p (0 to 1), and its widths sigma_chi and sigma_chi_p (0.02 to 1). rho_chi is from
    −0.75 to 0.75.
    """
    priors = _CHI | {"mu_chi_p": (0, 1), "sigma_chi_p": (0.02, 1), "rho_chi": (-0.75, 0.75)}
    allowed = _CHI_ALLOWED | {"sigma_chi_p": POSITIVE, "rho_chi": _WITHIN_ONE}
    return ready_made(_correlated, (SPIN, "chi_p"), priors, allowed=allowed)


def _correlated(
    chi: Array, chi_p: Array, mu_chi: Any, sigma_chi: Any, mu_chi_p: Any, sigma_chi_p: Any, rho_chi: Any
) -> Array:
    x, y = (chi - mu_chi) / sigma_chi, (chi_p - mu_chi_p) / sigma_chi_p
    logs = -0.5 * (y**2 + (x - rho_chi * y) ** 2 / np.maximum(1 - rho_chi**2, 1e-12))
    return np.where((np.abs(chi) <= 1) & (chi_p >= 0) & (chi_p <= 1), logs, -np.inf)


def spin_transition() -> Factor:
    """p(χeff | m1) is N[−1, 1] (mu_chi, sigma_chi) for m1 below m_transition, and uniform on ±w_chi above.

    m_transition is from 20 to 100, and w_chi from 0 to 1.
    """
    priors = _CHI | {"m_transition": (20, 100), "w_chi": (0, 1)}
    allowed = _CHI_ALLOWED | {"w_chi": Range("be above 0 and at most 1", 0, 1, closed=False)}
    more = {"allowed": allowed, "normalised": True, "tables": transition.both_sides}
    return ready_made(transition.transition, SPIN, priors, PRIMARY, **more)


def linear_normal(
    of: str, given: str, between: tuple[float, float], *, support: tuple[float, float] | None = None
) -> Factor:
    """p(x | y) is N[support] (μ, σ), where μ and σ are linear in y `between` two values, and constant beyond.

    The parameters are μ and σ at those two values, which keeps σ positive: for "chi_eff", `chi_eff_mu_0`,
    `chi_eff_mu_1`, `chi_eff_sigma_0` and `chi_eff_sigma_1`. A mean's prior is the support, and a width's is from
    1 % to half of its length.

    Args:
        of: the axis x.
        given: the axis y.
        between: two values of y, such as its bounds.
        support: the range of x. That of a spin or of the mass ratio is known.
    """
    if not isinstance(of, str) or not isinstance(given, str) or of in (given, REDSHIFT):
        raise FlexbinError(
            'linear_normal takes two axes, as in ("chi_eff", "mass_ratio", (0, 1)); redshift only second.'
        )
    if support is None and of not in _RANGES:
        raise FlexbinError(f"The range of {of} is not known. Give it as support=(low, high).")
    (start, stop), (low, high) = (
        limits("between", between),
        limits("support", _RANGES[of] if support is None else support),
    )
    means, widths = ([f"{of}_{kind}_{end}" for end in (0, 1)] for kind in ("mu", "sigma"))
    priors = dict.fromkeys(means, (low, high)) | dict.fromkeys(widths, ((high - low) / 100, (high - low) / 2))
    allowed = dict.fromkeys(means, Range("lie within the support", low, high)) | dict.fromkeys(widths, POSITIVE)
    return ready_made(
        partial(_linear, (means, widths), (start, stop), (low, high)),
        of,
        priors,
        given,
        allowed=allowed,
        normalised=True,
        support=(low, high),
    )


def _linear(
    names: tuple[list[str], ...], between: tuple, support: tuple, x: Array, y: Array, /, **values: Any
) -> Array:
    t = np.clip((y - between[0]) / (between[1] - between[0]), 0, 1)
    mu, sigma = (values[first] + t * (values[last] - values[first]) for first, last in names)
    return component_spins.cut_normal(x, mu, sigma, *support)


def beta_magnitude(of: str) -> Factor:
    """`gwtc3`'s "a_1" or "a_2": a beta distribution with the mean mu_a and the variance var_a, which the two share.

    The pair's prior is uniform where var_a exceeds 0.005, and α and β exceed 1.
    """
    return component_spins.BETA_SPINS[_body(of)]


def normal_magnitude(of: str) -> Factor:
    """`gwtc4`'s "a_1" or "a_2": N[0, 1] (mu_a, sigma_a), which the two share. sigma_a is from 0.005 to 1."""
    return component_spins.NORMAL_SPINS[_body(of)]


def tilts(*, free_mean: bool = False) -> Factor:
    """Both cosines: (1 − xi_tilt) / 4 + xi_tilt N[−1, 1] (cos θ1; μ, sigma_tilt) N[−1, 1] (cos θ2; μ, sigma_tilt).

    sigma_tilt is from 0.1 to 4. μ is 1, as in `gwtc3`, or with `free_mean` the parameter mu_tilt, as in `gwtc4`.
    """
    return (component_spins.NORMAL_SPINS if free_mean else component_spins.BETA_SPINS)[2]


def _body(of: str) -> int:
    if of not in MAGNITUDES:
        raise FlexbinError(f'A spin\'s magnitude is "a_1" or "a_2", not {of!r}.')
    return MAGNITUDES.index(of)
