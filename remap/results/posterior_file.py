"""The posterior file, which docs/reference/formats.md describes."""

from typing import Any

import numpy as np

from flexbin.shared.files import PathName, container
from flexbin.shared.results import EventTable, read_records, write_records
from remap.results.curves import Curves
from remap.results.posterior import Posterior, evidence_noise, stored_curves, stored_events

_OPTIONAL = ("beta", "rate", "distance", "draw_index")
_CURVES = ("x", "index", "model", "reconstruction")


def save(posterior: Posterior, path: PathName, *, overwrite: bool = False) -> None:
    with container.writing(path, "posterior", overwrite=overwrite) as file:
        container.put_json(file, parameters=list(posterior.samples))
        write_records(file, posterior)
        # One table, since a parameter's name need not be a valid HDF5 name.
        table = np.reshape(list(posterior.samples.values()), (len(posterior.samples), len(posterior))).T
        flags = None if posterior.flags is None else posterior.flags.astype("S")
        arrays = {name: getattr(posterior, name) for name in (*_OPTIONAL, "log_likelihood")}
        container.put_arrays(
            file, arrays | {"samples": table, "flags": flags, "evidence_noise": evidence_noise(posterior)}
        )
        if events := stored_events(posterior):
            events.write(file.create_group("events"))
        stored = stored_curves(posterior).values()
        for a, curves in enumerate(stored):
            _put_curves(file.create_group("curves" if len(stored) == 1 else f"marginals/{a}"), curves)


def _put_curves(group: Any, curves: Curves) -> None:
    container.put_json(group, name=curves.name, quantity=curves.quantity)
    container.put_arrays(group, {name: getattr(curves, name) for name in _CURVES})
    if curves.parts:
        container.put_json(group, part_names=list(curves.parts))
        container.put_arrays(group, {"parts": np.array(list(curves.parts.values()))})


def _get_curves(group: Any) -> Curves:
    x, index, model = (group[name][()] for name in _CURVES[:3])
    texts = {name: container.get_json(group, name) for name in ("name", "quantity") if name in group.attrs}
    if "parts" in group:
        texts["parts"] = dict(zip(container.get_json(group, "part_names"), group["parts"][()], strict=True))
    return Curves(x=x, index=index, model=model, reconstruction=container.get_array(group, "reconstruction"), **texts)


def load(path: PathName) -> Posterior:
    """Read a file written by `Posterior.save` or `remap run`."""
    with container.reading(path, "posterior") as file:
        flags = container.get_array(file, "flags")
        groups = ["curves"] if "curves" in file else [f"marginals/{a}" for a in range(len(file.get("marginals", ())))]
        stored = [_get_curves(file[group]) for group in groups]
        optional: dict[str, Any] = {name: container.get_array(file, name) for name in _OPTIONAL}
        return Posterior(
            samples=dict(zip(container.get_json(file, "parameters"), file["samples"][()].T, strict=True)),
            log_likelihood=file["log_likelihood"][()],
            flags=None if flags is None else flags.astype(str),
            _curves={curves.name: curves for curves in stored},
            _events=EventTable.read(file["events"]) if "events" in file else None,
            _evidence_noise=container.get_array(file, "evidence_noise"),
            **read_records(file) | optional,
        )
