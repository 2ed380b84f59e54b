"""The posterior file, which docs/formats.md describes."""

import numpy as np

from flexbin.shared.files import PathName, container
from remap.results.curves import Curves
from remap.results.posterior import Posterior

_OPTIONAL = ("beta", "rate", "draw_index")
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
            group = file.create_group("curves")
            container.put_json(group, name=posterior._curves.name)
            container.put_arrays(group, {name: getattr(posterior._curves, name) for name in _CURVES})


def load(path: PathName) -> Posterior:
    """Read a file written by `Posterior.save` or `remap run`."""
    with container.reading(path, "posterior") as file:
        settings, diagnostics, versions, notes, warnings = (container.get_json(file, name) for name in _RECORDS)
        curves, flags = None, container.get_array(file, "flags")
        if "curves" in file:
            group = file["curves"]
            x, index, model = (group[name][()] for name in _CURVES[:3])
            band = container.get_array(group, "reconstruction")
            curves = Curves(container.get_json(group, "name"), x, index, model, band)
        return Posterior(
            samples=dict(zip(container.get_json(file, "parameters"), file["samples"][()].T, strict=True)),
            log_likelihood=file["log_likelihood"][()],
            flags=None if flags is None else flags.astype(str),
            settings=settings,
            diagnostics=diagnostics,
            versions=versions,
            notes=tuple(notes),
            warnings=tuple(warnings),
            _curves=curves,
            **{name: container.get_array(file, name) for name in _OPTIONAL},
        )
