"""The parameters of our ready-made factors as gwpopulation and the LVK's releases have them."""

from collections.abc import Mapping
from typing import Any

from scipy.special import ndtr

from flexbin.core.validation import Array
from flexbin.errors import FlexbinError

_THEIRS = {"gamma": "alpha", "m_min": "mmin", "m_max": "mmax", "mu": "mpp", "sigma": "sigpp", "log10_lam": "lam"}
_THEIRS |= {"beta_q": "beta", "kappa": "lamb", "z_rise": "gamma", "z_fall": "kappa", "m_break": "break_mass"}
_THEIRS |= {"mu_chi": "mu_chi_eff", "sigma_chi": "sigma_chi_eff", "rho_chi": "spin_covariance"}
_THEIRS |= {"sigma_chi_p": "sigma_chi_p", "mu_a": "mu_chi", "var_a": "sigma_chi", "sigma_a": "sigma_chi"}
_THEIRS |= {"xi_tilt": "xi_spin", "sigma_tilt": "sigma_spin", "mu_tilt": "mu_spin"}
_NUMBERED = {"mu_{}": "mpp_{}", "sigma_{}": "sigpp_{}", "m{}_low": "mlow_{}", "delta_m{}": "delta_m_{}"}
_THEIRS |= {ours.format(i): theirs.format(i) for ours, theirs in _NUMBERED.items() for i in (1, 2)}


def in_their_names(columns: Mapping[str, Array], settings: Mapping[str, Any]) -> dict[str, Array]:
    """A user's own parameters keep their names, since a `mu` may be anything. A mixture's keep their prefixes."""
    if not (standard := settings.get("standard_parameters")):
        raise FlexbinError(
            f"{settings['model']} has none of the factors that gwpopulation has. Export it without names."
        )
    result: list[tuple[str, Array]] = []
    for key, column in columns.items():
        if (own := standard.get(key)) not in _THEIRS:
            result.append((key, column))
            continue
        prefix = key.removesuffix(own)
        if own == "log10_lam":  # its peak is normalised between the least mass and 100, and ours is whole
            mu, sigma, least = (_beside(columns, prefix, name) for name in ("mu", "sigma", "m_min"))
            peak = 10**column * (ndtr((100 - mu) / sigma) - ndtr((least - mu) / sigma))
            column = peak / (1 - 10**column + peak)
        elif own == "z_fall":
            column = column + _beside(columns, prefix, "z_rise")
        elif own in ("sigma_chi", "sigma_chi_p") and _is_correlated(standard, prefix):
            column = column * (1 + _beside(columns, prefix, "rho_chi")) ** 0.5  # its covariance is ours over 1 + ρ
        elif own == "var_a":  # its beta distribution takes these
            mean = _beside(columns, prefix, "mu_a")
            size = mean * (1 - mean) / column - 1
            result += [(f"{prefix}alpha_chi", mean * size), (f"{prefix}beta_chi", (1 - mean) * size)]
            result.append((f"{prefix}amax", 0 * size + 1))
        result.append((prefix + _THEIRS[own], column))
    names = [name for name, _ in result]
    if twice := [name for name in names if names.count(name) > 1]:
        raise FlexbinError(f"Under gwpopulation's names, two parameters would be {twice[0]}. Export it without names.")
    return dict(result)


def _is_correlated(standard: Mapping[str, str], prefix: str) -> bool:
    return any(own == "rho_chi" and key.startswith(prefix) for key, own in standard.items())


def _beside(columns: Mapping[str, Array], prefix: str, name: str) -> Array:
    if (found := columns.get(prefix + name, columns.get(name))) is None:
        raise FlexbinError(f"gwpopulation's names need {name} to be shared among the parts too. Export without them.")
    return found
