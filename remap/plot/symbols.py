"""The labels of a posterior's columns. A user's own model keeps its names, since its `mu` may be anything."""

from collections.abc import Iterable, Mapping

from flexbin.shared.labels import Labeller, with_unit
from flexbin.shared.plotting import plain
from remap.results.posterior import Posterior, columns_of, stored_curves, units_of_posterior

BETA = r"$\log_{10}\beta$"
_X = "*"  # after a symbol: it has the unit of x, which among several parameters is the primary mass
_BELL = {"mu": r"\mu*", "sigma": r"\sigma*"}
_BELLS = {f"{name}_{i}": rf"\{name}_{i}*" for name in _BELL for i in (1, 2)}
_LAW = {"gamma": r"\gamma", "m_min": r"m_\mathrm{min}*", "m_max": r"m_\mathrm{max}*", "delta_m": r"\delta_m*"}
_PEAK = {"log10_lam": r"\log_{10}\lambda", **_BELL, **_LAW}
_BINARY = {"beta_q": r"\beta_q", "kappa": r"\kappa", "mu_chi": r"\mu_\chi", "sigma_chi": r"\sigma_\chi"}
_BINARY |= {"mu_a": r"\mu_a", "xi_tilt": r"\xi_t", "sigma_tilt": r"\sigma_t"}
_TWO_PEAKS = {"alpha_1": r"\alpha_1", "alpha_2": r"\alpha_2", "lam_0": r"\lambda_0", "lam_1": r"\lambda_1", **_BELLS}
_TWO_PEAKS |= {f"m{i}_low": rf"m_{{{i},\mathrm{{low}}}}*" for i in (1, 2)} | {"m_break": r"m_\mathrm{break}*"}
_TWO_PEAKS |= {f"delta_m{i}": rf"\delta_{{m,{i}}}*" for i in (1, 2)}
SYMBOLS = {
    "gaussian": _BELL,
    "generalised-gaussian": {"mu": r"\mu*", "a": "a*", "b": "b"},
    "laplace": {"x0": "x_0*", "scale": r"\mathrm{scale}*"},
    "cauchy": {"x0": "x_0*", "gamma": r"\gamma*"},
    "powerlaw-peak": _PEAK,
    "powerlaw": _LAW,
    "exponential": {"scale": r"\mathrm{scale}*"},
    "lognormal": {"mu": r"\mu", "sigma": r"\sigma"},
    "gaussian-mixture": {"weight": "w", **_BELLS},
    "gwtc3": _PEAK | _BINARY | {"var_a": r"\sigma_a^2"},
    "gwtc4": _TWO_PEAKS | _BINARY | {"sigma_a": r"\sigma_a", "mu_tilt": r"\mu_t"},
}


def column_labels(posteriors: Iterable[Posterior], own: Mapping[str, str]) -> dict[str, str]:
    """Where overlaid posteriors differ on what a name means, it stays a bare name."""
    labels: dict[str, str] = {}
    for posterior in posteriors:
        for name, text in _labels(posterior, own).items():
            labels[name] = text if labels.get(name, text) == text else plain(name)
    return labels | dict(own)


def _labels(posterior: Posterior, own: Mapping[str, str]) -> dict[str, str]:
    labeller = Labeller(units_of_posterior(posterior), own)
    extras = {"log10_beta": BETA, "total_rate": labeller.total_rate().replace(" [", "\n[")}  # too long for one line
    labels = {name: extras.get(name.removeprefix("remap_"), name) for name in columns_of(posterior)}
    symbols = SYMBOLS.get(posterior.model, {})
    # Earlier files do not say whose the model is, so its parameters must tell.
    if not posterior.settings.get("built_in", {*posterior.samples} <= {*symbols}):
        symbols = {}
    axes = list(stored_curves(posterior))
    unit = labeller.unit(axes[0] if len(axes) == 1 else "mass_1_source")
    if len(axes) != 1 and "mass_1_source" not in axes:
        unit = None
    for name in posterior.samples:
        symbol = symbols.get(name, "")
        labels[name] = with_unit(f"${symbol.rstrip(_X)}$", unit if _X in symbol else "") if symbol else plain(name)
        if "fraction_" in name and name.startswith(("fraction_", "detected_")):  # too long for one line
            labels[name] = plain(name.replace("fraction_", "fraction\n", 1).replace("detected_", "detected ", 1))
    return labels
