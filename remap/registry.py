"""Every method, option and built-in model, once. The command is built from this, so it imports no NumPy."""

from typing import Any, NamedTuple


class Option(NamedTuple):
    """`flag` has argparse's keywords, or is None for an option that only Python can give."""

    help: str
    flag: dict[str, Any] | None


class Method(NamedTuple):
    """`remap.methods.NAME.run` takes a job, and these options by keyword.

    Attributes:
        defaults: of each of its options. None leaves the choice to the method.
        ranks: whether `compare` can rank models by it.
        uses_draws: whether the result rests on the draws, and so shares their warnings and convergence.
        selects_events: whether `p_det` enters each event's likelihood, which is right for events with errors too.
        takes_linked: whether it is right on a reconstruction with linked heights.
    """

    defaults: dict[str, Any]
    ranks: bool = False
    uses_draws: bool = True
    selects_events: bool = False
    takes_linked: bool = False


BETA_RANGE = (1e-3, 1e8)
_COUNT: dict[str, Any] = {"type": int, "metavar": "N"}
_SWITCH: dict[str, Any] = {"action": "switch"}  # --NAME and --no-NAME

OPTIONS = {
    "draws": Option("how many of the reconstruction's draws to use", _COUNT),
    "ess": Option("effective samples of each parameter", _COUNT),
    "max_steps": Option("give up, unconverged, beyond this", _COUNT),
    "grid": Option("cells on which the model is integrated", _COUNT),
    "beta_range": Option("of beta's log-flat prior", {"type": float, "nargs": 2, "metavar": ("LO", "HI")}),
    "population": Option("which to compare, under selection", {"choices": ("detected", "intrinsic")}),
    "p_det": Option("the detection probability, for data without a selection", None),
    "estimator": Option("how draws are combined", {"choices": ("median", "mean")}),
    "induced_prior": Option("the prior on a draw's weights", {"choices": ("peak", "exact")}),
    "bins": Option("bins along each axis", _COUNT),
    "interpolate": Option("slope a histogram's steps", _SWITCH),
    "quality_threshold": Option("least quality, relative to the best", {"type": float, "metavar": "F"}),
    "rate": Option(
        "free or equal for poisson, the others for direct", {"choices": ("marginalised", "fitted", "free", "equal")}
    ),
    "rate_prior": Option("the prior of a fitted rate", None),
    "dither": Option("move the edges at random", _SWITCH),
    "evidence": Option("also ln Z", {"action": "store_const", "const": True}),
    "live_points": Option("should the evidence fall back on nested sampling", _COUNT),
    "max_variance": Option(
        "cap on the Monte Carlo variance of ln L (default: events / 10, at least 5; none in one dimension)",
        {"type": float, "metavar": "V"},
    ),
    "reference_redshift": Option("where the rate is quoted (default: 0.2)", {"type": float, "metavar": "Z"}),
    "replicates": Option("catalogues for the check to simulate", _COUNT),
}

_CHAIN = {"grid": None, "ess": 1000, "max_steps": 20_000}
_SELECTION = {"population": "detected", "p_det": None}
_PER_DRAW = {"draws": 3000, "bins": None, "interpolate": True}  # more add nothing: docs/validation/performance.md

METHODS = {
    "flexible": Method(
        {"draws": None, "estimator": "median", "induced_prior": "peak", **_SELECTION, "beta_range": BETA_RANGE}
        | _CHAIN,
        ranks=True,
    ),
    "unweighted": Method({**_PER_DRAW, "quality_threshold": None, **_SELECTION, "beta_range": BETA_RANGE}, ranks=True),
    "poisson": Method({**_PER_DRAW, "rate": "free", **_SELECTION}),
    "counts": Method({"draws": 200, "dither": True, "p_det": None, **_CHAIN}, selects_events=True),
    "nearest": Method(
        {**_PER_DRAW, "draws": 1000, "interpolate": None, **_SELECTION, "reference_redshift": None},
        ranks=True,
        takes_linked=True,
    ),
    "direct": Method(
        {"rate": "marginalised", "rate_prior": None, "evidence": False, "live_points": 300, "p_det": None, **_CHAIN}
        | {"max_variance": None, "reference_redshift": None},
        uses_draws=False,
        selects_events=True,
        takes_linked=True,
    ),
}
# With the options that `compare` takes. It settles the rate and the evidence itself.
RANKING_METHODS = {name: method for name, method in METHODS.items() if method.ranks}
RANKING_METHODS["direct"] = METHODS["direct"]._replace(
    defaults={k: v for k, v in METHODS["direct"].defaults.items() if k not in ("rate", "rate_prior", "evidence")}
)

# What `compare` passes on to its check, with the check's defaults, and to direct inference for the evidence.
CHECK_DEFAULTS: dict[str, Any] = {"replicates": 400, "p_det": None, "grid": None, "ess": 200, "max_steps": 5000}
CHECK_DEFAULTS["max_variance"] = None
EVIDENCE_OPTIONS = ("live_points", "p_det", "grid", "ess", "max_steps", "max_variance")

# "module.name" within remap.models.library, of a `Definition` or a list of factors.
MODELS = {
    "gaussian": "builtin.gaussian",
    "generalised-gaussian": "builtin.generalised_gaussian",
    "laplace": "builtin.laplace",
    "cauchy": "builtin.cauchy",
    "uniform": "builtin.uniform",
    "powerlaw-peak": "masses.POWER_LAW_PEAK",
    "powerlaw": "masses.POWER_LAW",
    "exponential": "builtin.exponential",
    "lognormal": "builtin.lognormal",
    "gaussian-mixture": "builtin.gaussian_mixture",
    "multivariate-gaussian": "multivariate.GAUSSIAN",
    "gwtc3": "standard.GWTC3",
    "gwtc4": "standard.GWTC4",
}
