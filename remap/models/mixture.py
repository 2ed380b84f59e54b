"""`remap.Mixture`."""

from collections.abc import Iterable, Mapping
from typing import Any

from flexbin.errors import FlexbinError
from remap.models.lookup import get_model
from remap.models.mixture_definition import sum_of
from remap.models.model import Model, definition_of, model_of
from remap.models.simulated import simulated
from remap.models.simulation_table import read_simulation


class Mixture(Model):
    """A sum of subpopulations, in one parameter or several.

    Each part is normalised within the bounds and multiplied by `fraction_NAME`. That is its share of the sources
    there, at the reference redshift if there is one. The fractions have a flat Dirichlet prior, and the last is what
    the others leave. A posterior has them all, and `detected_fraction_NAME`, the expected share of the detections.

    Args:
        parts: by name, anything that `get_model` takes. The parameter `mu` of the part "low" becomes `low_mu`.
        priors: in place of the parts' own, under those names. Keep alike parts apart by their priors, as in
            `{"high_mu": ("low_mu", 50)}`.
        shared: the parameters that are the same in every part that has them. They keep their names.
        name: for tables and plots.

    Attributes:
        parts: the `Model`s, by name.
    """

    def __init__(
        self,
        parts: Mapping[str, Any],
        priors: Mapping[Any, Any] | None = None,
        *,
        shared: Iterable[str] = (),
        name: str = "mixture",
    ) -> None:
        if not isinstance(parts, Mapping) or len(parts) < 2 or not all(isinstance(n, str) and n for n in parts):
            raise FlexbinError('A Mixture takes at least two models by name, as in Mixture({"low": a, "high": b}).')
        if not isinstance(priors, Mapping | None):
            raise FlexbinError(f"priors must map names to priors, not {priors!r}. To share parameters, use shared=.")
        self.parts: dict[str, Model] = {label: get_model(part) for label, part in parts.items()}
        own = {label: definition_of(part) for label, part in self.parts.items()}
        if nested := [label for label, part in own.items() if part.shape.parts]:
            raise FlexbinError(f"The part {nested[0]} is a Mixture itself. List its parts beside the others.")
        shared = (shared,) if isinstance(shared, str) else tuple(dict.fromkeys(shared))
        for key in shared:
            if sum(part.takes(key) for part in own.values()) < 2:
                known = "; ".join(f"{label} has {', '.join(part.keywords) or 'none'}" for label, part in own.items())
                raise FlexbinError(f"To be shared, {key} must be a parameter of at least two parts: {known}.")
        self._define(sum_of(own, shared, name).changed(priors or {}))

    @classmethod
    def from_table(
        cls,
        table: Any,
        channel: str = "channel",
        *,
        weights: Any = None,
        weights_are: str | None = None,
        name: str = "simulation",
    ) -> "Mixture":
        """One part for each channel of a simulation. The fractions are fitted, so the channels' total weights are idle.

        Args:
            table: a file in any format that `Catalogue.read` takes, a DataFrame or a dictionary of arrays.
            channel: the column that names each row's channel.
            weights, weights_are, name: as for `Model.from_samples`.
        """
        channels = read_simulation(table, weights, weights_are).channels(channel)
        return cls({label: model_of(simulated(own, label)) for label, own in channels.items()}, name=name)
