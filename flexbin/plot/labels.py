"""What an axis is called: the user's own text, or else a paper's symbol and unit, or else the plain name."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from matplotlib import rcParams
from matplotlib.cbook import is_math_text
from matplotlib.mathtext import MathTextParser

from flexbin.core.units import same_unit
from flexbin.errors import FlexbinError
from flexbin.plot.figures import plain
from flexbin.results.units import Units, units_of

Labels = Mapping[str, str] | None

_SUN = r"M$_\odot$"
_MASSES = {"mass_1": "m_1", "mass_2": "m_2", "chirp_mass": r"\mathcal{M}", "total_mass": "M"}
# (symbol, unit), under the names and in the units of the LVK's releases.
STANDARD = {f"{name}_source": (symbol, _SUN) for name, symbol in _MASSES.items()}
STANDARD |= {"mass_ratio": ("q", ""), "redshift": ("z", ""), "luminosity_distance": ("d_L", "Mpc")}
STANDARD |= {"chi_eff": (r"\chi_\mathrm{eff}", ""), "chi_p": (r"\chi_\mathrm{p}", "")}
STANDARD |= {f"a_{i}": (f"a_{i}", "") for i in (1, 2)} | {f"cos_tilt_{i}": (rf"\cos\theta_{i}", "") for i in (1, 2)}


def checked(labels: Labels) -> dict[str, str]:
    """Matplotlib would find a mistake in the mathematics only when the figure is saved."""
    labels = {} if labels is None else labels
    if not isinstance(labels, Mapping) or not all(isinstance(text, str) for text in labels.values()):
        raise FlexbinError(f'labels must map names to texts, such as {{"x": "radius [km]"}}, not {labels!r}.')
    for name, text in labels.items():
        try:
            if is_math_text(text) and not rcParams["text.usetex"]:
                for line in text.splitlines():
                    MathTextParser("path").parse(line)
        except ValueError:
            raise FlexbinError(
                f"Matplotlib cannot typeset the label of {name}, {text}. Mend what is between its dollar signs."
            ) from None
    return dict(labels)


def parse_labels(flags: Iterable[str]) -> dict[str, str]:
    """From `--label NAME=TEXT`."""
    labels = {}
    for flag in flags:
        name, equals, text = flag.partition("=")
        if not (name.strip() and equals):
            raise FlexbinError(f"--label {flag} must look like NAME=TEXT, such as 'x=radius [km]'.")
        labels[name.strip()] = text
    return checked(labels)


def with_unit(text: str, unit: str | None) -> str:
    return f"{text} [{unit}]" if unit else text


class Labeller(NamedTuple):
    """The labels of one result. Each of the user's `own` replaces one text, and leaves the others as they are."""

    units: Units
    own: Mapping[str, str]

    def unit(self, name: str) -> str | None:
        """Of a parameter of the data: '' for a pure number, and None if it is not known."""
        if (declared := self.units.declared.get(name)) is not None:
            return _SUN if same_unit(declared, "solMass") else plain(declared)
        return STANDARD[name][1] if name in STANDARD else None

    def name(self, name: str) -> str:
        return self.own.get(name, f"${STANDARD[name][0]}$" if name in STANDARD else plain(name))

    def axis(self, name: str) -> str:
        return self.own.get(name, with_unit(self.name(name), self.unit(name)))

    def probability(self, name: str) -> str:
        text = "probability density"
        if name == self.units.redshift and self.units.in_weights:
            text = self.normalised_rate()
        elif name in STANDARD:
            given = f" \\mid {self._redshift()}" if self._redshift() else ""
            text = f"$p({STANDARD[name][0]}{given})$"
        return self.own.get("probability_density", with_unit(text, _inverse(self.unit(name))))

    def normalised_rate(self) -> str:
        return self.own.get("rate_density", "$R(z)$, normalised")

    def rate(self, name: str) -> str:
        return self.own.get("rate_density", self._rate([name]))

    def total_rate(self) -> str:
        return self.own.get("total_rate", self._rate([]))

    def _redshift(self) -> str:
        return "" if (z := self.units.at_redshift) is None else f"z = {z:g}"

    def _rate(self, along: list[str]) -> str:
        units, per = self.units, self.units.densities(along)
        volume = units.per_volume(along)
        symbol = "R" if volume or units.time == "exposure" else "N"
        if not per and volume:
            summed = units.sums_redshift and not along
            text = r"$\int R\,\mathrm{d}z$" if summed else f"$R({self._redshift() or 'z'})$"
        elif per and all(name in STANDARD for name in per):
            differentials = r"\,".join(rf"\mathrm{{d}}{STANDARD[name][0]}" for name in per)
            at = rf"\,({self._redshift()})" if self._redshift() else ""
            text = rf"$\mathrm{{d}}{symbol}/{differentials}{at}$"
        else:
            text = "rate density" if per else "total rate"
        if not volume and units.time == "exposure":  # the weights may hold a volume, a time, both or neither
            return text
        parts = [_inverse("Gpc", 3)] * volume + [_inverse("yr")] * (units.time == "year")
        parts += [_inverse(self.unit(name)) for name in per]
        if any(parts):
            parts += [f"per unit of {plain(name)}" for name in per if self.unit(name) is None]
        if volume and units.time != "year":
            parts += ["per exposure" if units.time == "exposure" else "per span of data"]
        return with_unit(text, " ".join(filter(None, parts)))


def labeller_of(reconstruction: Any, labels: Labels) -> Labeller:
    return Labeller(units_of(reconstruction), checked(labels))


def _inverse(unit: str | None, power: int = 1) -> str:
    if unit == _SUN:
        return r"M$_\odot^{-1}$"
    return f"{unit if unit.isalpha() else f'({unit})'}$^{{-{power}}}$" if unit else ""
