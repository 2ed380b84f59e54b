"""Posterior samples given event by event, and their weights."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from flexbin.core.labelled import in_order_of, is_positional, labels_of, leading
from flexbin.core.units import common_unit, unit_of
from flexbin.core.validation import Array, weight_vector
from flexbin.data.parameters import points
from flexbin.errors import FlexbinError


def unit_of_samples(named: Mapping[str, Any]) -> str:
    unit = ""
    for event, x in named.items():
        unit = common_unit(unit, unit_of(x), f"the samples of event {event}")
    return unit


def checked_samples(named: Mapping[str, Any], parameters: Sequence[str]) -> list[Array]:
    arrays = [points(f"The samples of event {event}", x, parameters) for event, x in named.items()]
    for event, x in zip(named, arrays, strict=True):
        if x.size == 0:
            raise FlexbinError(f"Event {event} has no samples. Remove it, or give it some.")
    return arrays


def joined_weights(samples: Any, named: Mapping[str, Any], weights: Any, sizes: Array) -> Array:
    """Every event's weights end to end, in the order of its samples. `named` is `by_event(samples)`."""
    checked = []
    for (event, x), size, w in zip(named.items(), sizes, _weights_in_order([*named], samples, weights), strict=True):
        w = in_order_of(labelled_part(x), w, f"The samples and weights of event {event}")
        checked.append(weight_vector(f"The weights of event {event}", w, size))
    return np.concatenate(checked)


def labelled_part(table: Any) -> Any:
    """What carries the rows' labels: in a dictionary, the column that the others follow."""
    return leading(table.values()) if isinstance(table, Mapping) else table


def by_event(arrays: Any) -> dict[str, Any]:
    if isinstance(arrays, str) or hasattr(arrays, "columns") or not np.iterable(arrays):
        raise FlexbinError("Give a list or dictionary with one array per event. Catalogue.read takes tables.")
    labels = labels_of(arrays)
    if isinstance(arrays, Mapping):
        items = list(arrays.items())
    elif labels is not None and labels.is_unique:
        items = list(zip(labels, arrays, strict=True))
    elif labels is not None and np.ndim(next(iter(arrays))) == 0:
        raise FlexbinError("These are single samples under repeated labels. Catalogue.read groups them by event.")
    else:
        items = list(enumerate(arrays))
    named = {str(event): array for event, array in items}
    if len(named) < len(items):
        raise FlexbinError("Two events have the same name as text, such as 1 and '1'. Rename one.")
    return named


def _weights_in_order(events: list[str], samples: Any, weights: Any) -> list[Any]:
    """Each event's weights: by name where both sides have names, and otherwise by position."""
    given = by_event(in_order_of(samples, weights, "samples and weights"))
    by_name = isinstance(weights, Mapping)
    if isinstance(samples, Mapping) and (labels := labels_of(weights)) is not None:
        by_name = not is_positional(labels) or given.keys() == {*events}
    if len(given) != len(events) or (by_name and given.keys() != {*events}):
        raise FlexbinError("samples and weights must list the same events.")
    return [given[event] for event in events] if by_name else list(given.values())
