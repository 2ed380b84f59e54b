"""`remap.FactorModel`."""

from collections.abc import Iterable, Mapping
from typing import Any, cast

from flexbin.errors import FlexbinError
from remap.models.adapters.gwpopulation_factors import as_factors
from remap.models.factor import Factor, part_of
from remap.models.model import Model, definition_of, model_of
from remap.models.product import Product, product_of


class FactorModel(Model):
    """A product of factors, one for each axis. A run uses those for the axes that its data have.

    Args:
        factors: each a `Factor`, or a mass, redshift or spin model of gwpopulation's.
        priors: in place of the factors' own, by parameter.
        name: for tables and plots.

    Attributes:
        factors: the `Factor`s, under the names of their axes.
    """

    def __init__(
        self, factors: Iterable[Any], priors: Mapping[Any, Any] | None = None, *, name: str = "custom"
    ) -> None:
        if isinstance(factors, str | Mapping) or not isinstance(factors, Iterable) or not (given := list(factors)):
            raise FlexbinError("A FactorModel takes a list of at least one factor.")
        # A factor of two axes is twice among a model's `factors`.
        factors = [*dict.fromkeys(factor for one in given for factor in as_factors(one, priors))]
        self._define(product_of([*map(part_of, factors)], name).changed(priors or {}))
        self.factors: dict[str, Factor] = {axis: factor for factor in factors for axis in factor.of}

    def replacing(self, *factors: Any, name: str = "custom") -> "FactorModel":
        """This model with other factors for some axes, or more axes. Parameters that stay keep their priors."""
        new = [factor for one in factors for factor in as_factors(one)]
        taken = {axis for factor in new for axis in factor.of}
        kept = [factor for factor in dict.fromkeys(self.factors.values()) if not taken & {*factor.of}]
        model = FactorModel([*kept, *new], name=name)
        product = cast(Product, definition_of(model))
        declared = {key for factor in new for key in part_of(factor).priors}
        product = product.inheriting(definition_of(self), [key for key in product.keywords if key not in declared])
        return cast(FactorModel, model_of(product, model))
