"""Recognising the bilby priors that a file records. They are matched as text and never evaluated."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from flexbin.grid import cosmology
from flexbin.grid.cosmology import Cosmology
from flexbin.readers.releases.priors import DistancePrior

DISTANCES = ("luminosity_distance", "redshift", "comoving_distance")
MASSES = (
    *(mass + frame for mass in ("mass_1", "mass_2", "chirp_mass", "total_mass") for frame in ("", "_source")),
    "mass_ratio",
    "symmetric_mass_ratio",
)
SPINS = ("a_1", "a_2", "tilt_1", "tilt_2", "cos_tilt_1", "cos_tilt_2", "chi_1", "chi_2")

# The prior of isotropic spins, uniform in magnitude, and its least range. An aligned spin is never that.
_ISOTROPIC = {
    "a": ("Uniform", 0.0, 0.989),
    "tilt": ("Sine", 0.0, math.pi),
    "cos_tilt": ("Uniform", -1.0, 1.0),
    "chi": ("", -0.989, 0.989),
}
_IN_VOLUME = {"UniformSourceFrame": "source-frame", "UniformComovingVolume": "comoving-volume"}
_RATIO = ("mass_ratio", "UniformInComponentsMassRatio")
_MASS_PAIRS = {
    frozenset({("mass_1", "Uniform"), ("mass_2", "Uniform")}): "detector-components",
    frozenset({("chirp_mass", "UniformInComponentsChirpMass"), _RATIO}): "detector-components",
    frozenset({("mass_1_source", "Uniform"), ("mass_2_source", "Uniform")}): "source-components",
    frozenset({("chirp_mass_source", "UniformInComponentsChirpMass"), _RATIO}): "source-components",
    frozenset({("chirp_mass", "Uniform"), ("mass_ratio", "Uniform")}): "detector-chirp-mass",
}


@dataclass(frozen=True)
class Recorded:
    """One prior: its class, and its arguments written as `name=value, ...`."""

    kind: str
    arguments: str = ""

    @classmethod
    def from_text(cls, text: str) -> "Recorded":
        match = re.match(r"\s*(?:\w+\.)*(\w+)\((.*)", text, re.DOTALL)
        return cls(*match.groups()) if match else cls("a fixed value or unreadable text")

    @classmethod
    def from_json(cls, item: Any) -> "Recorded":
        if isinstance(item, Mapping):
            return cls(str(item.get("__name__")), _spelled_out(item.get("kwargs", {})))
        return cls.from_text(str(item))

    def outer(self) -> "Recorded":
        """Without the arguments of the priors that it is made from."""
        text, nested = re.sub(r"np\.\w+\(([^()]*)\)", r"\1", self.arguments), 1
        while nested:
            text, nested = re.subn(r"\([^()]*\)", "", text)
        return Recorded(self.kind, text)

    def number(self, name: str) -> float | None:
        # A wrapper such as np.float64(…) or <Quantity …> may come before the digits.
        wrapper = r"(?:np\.\w+\(|<Quantity )?"
        match = re.search(rf"\b{name}={wrapper}([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)", self.arguments)
        return float(match[1]) if match else None


Priors = Mapping[str, Recorded]


def sampled(priors: Priors, names: tuple[str, ...]) -> dict[str, Recorded]:
    """The priors on these parameters, less the constraints, which only cut the range."""
    return {name: priors[name] for name in names if name in priors and priors[name].kind != "Constraint"}


def describe(priors: Priors) -> str:
    return " and ".join(f"{prior.kind} in {name}" for name, prior in priors.items())


def distance_prior(priors: Priors) -> DistancePrior | None:
    """None unless these priors on DISTANCES are of a known form."""
    if len(priors) != 1:
        return None
    ((name, prior),) = priors.items()
    if prior.kind in _IN_VOLUME:
        universe = _cosmology(prior)
        return None if universe is None else DistancePrior(_IN_VOLUME[prior.kind], universe=universe)
    power = {"Uniform": 0.0, "LogUniform": -1.0, "PowerLaw": prior.number("alpha")}.get(prior.kind)
    return DistancePrior.power_law(power) if name == "luminosity_distance" and power is not None else None


def mass_prior(priors: Priors) -> str | None:
    """None unless these priors on MASSES are of a known form."""
    return _MASS_PAIRS.get(frozenset((name, prior.kind) for name, prior in priors.items()))


def of_spins(priors: Priors) -> dict[str, Recorded]:
    """The priors on SPINS. A constraint is among them if it cuts into their range, which reshapes χ_eff's density."""
    spins = {name: priors[name] for name in SPINS if name in priors}
    return {name: prior for name, prior in spins.items() if prior.kind != "Constraint" or not _is_whole(name, prior)}


def unusual_spins(priors: Priors) -> list[str]:
    """The parameters whose prior is not that of isotropic spins, uniform in magnitude up to about 1."""
    return [
        name
        for name, prior in of_spins(priors).items()
        if prior.kind != _ISOTROPIC[name[:-2]][0] or not _is_whole(name, prior)
    ]


def spin_limits(priors: Priors) -> tuple[float, float] | None:
    """The greatest magnitudes. None unless these priors on SPINS give χ_eff the density that isotropic spins do."""

    def limit(body: str) -> float | None:
        angle = "cos_tilt" if {f"cos_tilt_{body}", f"chi_{body}"} & {*priors} else "tilt"
        if (aligned := priors.get(f"chi_{body}")) is not None:
            # bilby's AlignedSpin is the component along the orbit of a spin with a_prior and z_prior.
            parts = re.fullmatch(r".*?a_prior=(.*)z_prior=(.*)", aligned.arguments, re.DOTALL)
            if aligned.kind != "AlignedSpin" or parts is None:
                return None
            size, tilt = (Recorded(_class_in(part), part) for part in parts.groups())
        else:
            size, tilt = (priors.get(f"{name}_{body}", Recorded("")) for name in ("a", angle))
        top = size.number("maximum") or 0
        is_uniform = size.kind == "Uniform" and 0 < top <= 1 and _spans(size, 0, top)
        is_isotropic = tilt.kind == _ISOTROPIC[angle][0] and _is_whole(f"{angle}_{body}", tilt)
        return top if is_uniform and is_isotropic and (aligned is None or _spans(aligned.outer(), -top, top)) else None

    first, second = limit("1"), limit("2")
    is_cut = any(prior.kind == "Constraint" for prior in priors.values())
    return None if first is None or second is None or is_cut else (first, second)


def _is_whole(name: str, prior: Recorded) -> bool:
    return _spans(prior, *_ISOTROPIC[name[:-2]][1:])


def _spans(prior: Recorded, low: float, high: float) -> bool:
    """Whether it covers that range, to a hundredth. An end that it does not state is taken to."""
    start, end, slack = prior.number("minimum"), prior.number("maximum"), 0.01 * high
    return (start is None or start <= low + slack) and (end is None or end >= high - slack)


def _class_in(text: str) -> str:
    """Of a prior that is another's argument, printed or from JSON."""
    match = re.match(r"(?:\w+\.)*(\w+)\(", text) or re.search(r"__name__=(\w+)", text)
    return match[1] if match else ""


def _cosmology(prior: Recorded) -> Cosmology | None:
    if match := re.search(r"\bcosmology=['\"]?(\w+)['\"]?\s*(?:[,)]|$)", prior.arguments):
        return cosmology.named("Planck15" if match[1] == "None" else match[1])
    if "cosmology=" not in prior.arguments:
        return cosmology.named("Planck15")  # bilby's default
    hubble, matter, dark = (prior.number(name) for name in ("H0", "Om0", "Ode0"))
    if not hubble or not matter or not 10 <= hubble <= 500 or not 0 < matter <= 1:
        return None
    if prior.number("w0") not in (None, -1) or prior.number("wa"):
        return None
    # Radiation and neutrinos take up to 0.002 of a flat universe.
    return cosmology.flat(hubble, matter) if dark is None or abs(matter + dark - 1) < 0.003 else None


def _spelled_out(item: Any) -> str:
    if not isinstance(item, Mapping):
        return str(item)
    if "value" in item:  # a quantity with a unit
        return str(item["value"])
    parts = (
        f"{name}=({_spelled_out(value)})"
        if isinstance(value, Mapping) and "value" not in value
        else f"{name}={_spelled_out(value)}"
        for name, value in item.items()
    )
    return ", ".join(parts)
