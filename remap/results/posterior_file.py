"""The posterior file, which docs/formats.md describes."""

from typing import Any

import numpy as np

from flexbin.shared.files import PathName, container
from remap.results.curves import Curves
from remap.results.posterior import Posterior

_OPTIONAL = ("beta", "rate", "distance", "draw_index")
_CURVES = ("x", "index", "model", "reconstruction")
_RECORDS = ("settings", "diagnostics", "versions", "notes", "warnings")


def save(posterior: Posterior, path: PathName, *, overwrite: bool = False) -> None:
    with container.writing(path, "posterior", overwrite=overwrite) as file:
        container.put_json(file, parameters=list(posterior.samples), **{n: getattr(posterior, n) for n in _RECORDS})
        # One table, since a parameter's name need not be a valid HDF5 name.
        table = np.reshape(list(posterior.samples.values()), (len(posterior.samples), len(posterior))).T
        flags = None if posterior.flags is None else posterior.flags.astype("S")
        arrays = {name: getattr(posterior, name) for name in (*_OPTIONAL, "log_likelihood")}
        container.put_arrays(file, arrays | {"samples": table, "flags": flags})
        if posterior._curves is not None:
            _put_curves(file.create_group("curves"), posterior._curves)
        for a, curves in enumerate(posterior._marginals.values()):
            _put_curves(file.create_group(f"marginals/{a}"), curves)


def _put_curves(group: Any, curves: Curves) -> None:
    container.put_json(group, name=curves.name, quantity=curves.quantity)
    container.put_arrays(group, {name: getattr(curves, name) for name in _CURVES})


def _get_curves(group: Any) -> Curves:
    x, index, model = (group[name][()] for name in _CURVES[:3])
    texts = {name: container.get_json(group, name) for name in ("name", "quantity") if name in group.attrs}
    return Curves(x=x, index=index, model=model, reconstruction=container.get_array(group, "reconstruction"), **texts)


def load(path: PathName) -> Posterior:
    """Read a file written by `Posterior.save` or `remap run`."""
    with container.reading(path, "posterior") as file:
        settings, diagnostics, versions, notes, warnings = (container.get_json(file, name) for name in _RECORDS)
        flags = container.get_array(file, "flags")
        marginals = [_get_curves(file[f"marginals/{a}"]) for a in range(len(file.get("marginals", ())))]
        return Posterior(
            samples=dict(zip(container.get_json(file, "parameters"), file["samples"][()].T, strict=True)),
            log_likelihood=file["log_likelihood"][()],
            flags=None if flags is None else flags.astype(str),
            settings=settings,
            diagnostics=diagnostics,
            versions=versions,
            notes=tuple(notes),
            warnings=tuple(warnings),
            _curves=_get_curves(file["curves"]) if "curves" in file else None,
            _marginals={curves.name: curves for curves in marginals},
            **{name: container.get_array(file, name) for name in _OPTIONAL},
        )
