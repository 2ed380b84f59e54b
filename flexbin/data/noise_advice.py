"""What to say of noisy samples and injections, and how many more it would take."""

import numpy as np

from flexbin.core.validation import Array
from flexbin.data.catalogue import Catalogue
from flexbin.data.noise import Noise

_TOLERATED, _WANTED = 0.5, 0.3  # posterior standard deviations: a 90 % interval then holds 86 % and 88 %
_FALL = 0.8  # the power of the samples by which the bias falls. Weights with light tails would give 1.
_FACTORS = np.geomspace(1, 1e6, 601)[:, None]


def error_warnings(noise: Noise, names: list[str], catalogue: Catalogue) -> list[str]:
    error = noise.error
    if not (worst := [k for k in np.argsort(-error, kind="stable") if error[k] > _TOLERATED]):
        return []
    of_samples = noise.samples**2 / _FACTORS + (noise.bias / _FACTORS**_FALL) ** 2
    needs = _needs(of_samples, noise.injections**2 / _FACTORS, _WANTED**2, catalogue)
    listed = ", ".join(f"{names[k]} {error[k]:.2f}" for k in worst)
    return [
        f"The Monte Carlo error is large, and the intervals do not include it. In posterior standard deviations it is: "
        f"{listed}. To bring each down to {_WANTED:g}, use about {needs}."
    ]


def refusal(model: str, cap: float, of_samples: float, of_injections: float, catalogue: Catalogue) -> str:
    """The two parts of the variance are those where the model fits best."""
    needs = shortage(cap, of_samples, of_injections, catalogue)
    return (
        f"The samples or injections are too few. No parameters of {model} that suit the events were found at which the "
        f"Monte Carlo variance of ln L is well below max_variance = {cap:g}; where it fits best, that is "
        f"{_rounded(of_samples + of_injections)}. Use at least {needs}. Or raise --max-variance (max_variance= in "
        "Python), and go by the Monte Carlo error that is then reported."
    )


def shortage(cap: float, of_samples: float, of_injections: float, catalogue: Catalogue) -> str:
    """How many points would bring a variance with these two parts well below the cap."""
    return _needs(of_samples / _FACTORS, of_injections / _FACTORS, 0.6 * cap, catalogue)


def _needs(of_samples: Array, of_injections: Array, allowed: float, catalogue: Catalogue) -> str:
    """Each has a variance for each of `_FACTORS`. It may take half of what is allowed, or all that the other leaves."""
    samples, injections = (
        _FACTORS[min(np.sum((own > np.maximum(allowed / 2, allowed - other[0])).any(axis=1)), _FACTORS.size - 1), 0]
        for own, other in ((of_samples, of_injections), (of_injections, of_samples))
    )
    wanted = []
    if samples > 1:
        wanted.append(_more(len(catalogue.values) / catalogue.n_events, samples, "samples of each event"))
    if injections > 1:
        wanted.append(_more(len(catalogue.selection.values), injections, "found injections"))  # type: ignore[union-attr]
    if len(wanted) == 1 and of_samples[0].any() and of_injections[0].any():
        wanted[0] += f"; more {'injections' if samples > 1 else 'samples'} would not be enough"
    return " and ".join(wanted)


def _more(count: float, factor: float, what: str) -> str:
    return f"{_rounded(np.ceil(count * factor))} {what} in place of {count:,.0f}"


def _rounded(number: float) -> str:
    """Upwards, to two figures."""
    step = 10 ** (np.floor(np.log10(number)) - 1)
    return f"{np.ceil(number / step - 1e-9) * step:,.12g}"
