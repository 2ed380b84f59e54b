"""What a fit says about each event: the record, and its forms as a DataFrame, in a file and in a report."""

import json
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from flexbin.core.pareto import MAX_PARETO_K
from flexbin.core.validation import Array
from flexbin.storage import container

_ENDS = ("median", "low", "high")
_ARRAYS = ("before", "after", "effective_samples", "log_predictive", "pareto_k", "membership")


@dataclass(frozen=True, eq=False, kw_only=True)
class EventTable:
    """In the catalogue's order.

    Attributes:
        names: None for events without samples, which go by their place.
        before, after: (events, parameters, 3): the median and the ends of the 90 % interval, under a flat prior and
            under the fitted population.
        membership: (events, parts).
    """

    names: tuple[str, ...] | None
    parameters: tuple[str, ...]
    parts: tuple[str, ...]
    before: Array
    after: Array
    effective_samples: Array
    log_predictive: Array
    pareto_k: Array
    membership: Array

    def columns(self) -> dict[str, Array]:
        names = np.arange(len(self.after)) if self.names is None else np.array(self.names, dtype=object)
        values = {
            f"{name}_{end}": self.after[:, a, e]
            for a, name in enumerate(self.parameters)
            for e, end in enumerate(_ENDS)
        }
        figures = {name: getattr(self, name) for name in ("effective_samples", "log_predictive", "pareto_k")}
        parts = {f"p_{name}": self.membership[:, k] for k, name in enumerate(self.parts)}
        # A parameter called p and a part called low would both claim p_low.
        parts = {f"{name}_part" if name in values else name: column for name, column in parts.items()}
        return {"event": names, **values, **figures, **parts}

    def frame(self) -> Any:
        import pandas as pd

        return pd.DataFrame(self.columns()).set_index("event")

    def name(self, event: int) -> str:
        return str(event) if self.names is None else self.names[event]

    def most_surprising(self, count: int) -> Array:
        """The worst predicted first. Up to a third are there for their Pareto k, since they may belong higher."""
        order = np.argsort(self.log_predictive, kind="stable")
        doubtful = np.argsort(-self.pareto_k, kind="stable")[: count // 3]
        chosen = np.isin(order, doubtful[self.pareto_k[doubtful] > MAX_PARETO_K])
        chosen[np.flatnonzero(~chosen)[: count - chosen.sum()]] = True
        return order[chosen]

    def shown(self, count: int = 10) -> tuple[list[list[str]], list[str]]:
        """(rows, header) of the most surprising."""
        rows = []
        for i in self.most_surprising(count):
            k = f"{'NO' if self.pareto_k[i] > MAX_PARETO_K else 'yes'} (k = {self.pareto_k[i]:.2f})"
            rows.append([self.name(i), f"{self.log_predictive[i]:.2f}", k])
        return rows, ["event", "log predictive", "reliable"]

    def write(self, group: h5py.Group) -> None:
        container.put_json(group, parameters=self.parameters, parts=self.parts)
        container.put_arrays(group, {name: getattr(self, name) for name in _ARRAYS})
        if self.names is not None:
            group["names"] = container.as_json(self.names)

    @classmethod
    def read(cls, group: h5py.Group) -> "EventTable":
        return cls(
            names=tuple(json.loads(group["names"][()])) if "names" in group else None,
            parameters=tuple(container.get_json(group, "parameters")),
            parts=tuple(container.get_json(group, "parts")),
            **{name: group[name][()] for name in _ARRAYS},
        )
