"""The reconstruction file, for one parameter or several, which docs/reference/formats.md describes."""

from typing import Any

import h5py
import numpy as np

from flexbin.data.catalogue_file import read_catalogue, write_catalogue
from flexbin.data.exposure import Exposure
from flexbin.grid.axis import Axis
from flexbin.grid.cosmology import as_cosmology
from flexbin.grid.domain import Domain
from flexbin.grid.histograms import Histograms
from flexbin.grid.joint_histograms import JointHistograms
from flexbin.grid.taper import Taper
from flexbin.results.base import read_records, write_records
from flexbin.results.fitted import Fitted, events_of, histograms_of
from flexbin.results.joint_reconstruction import JointReconstruction
from flexbin.results.reconstruction import Reconstruction
from flexbin.storage import container
from flexbin.storage.atomic import PathName

_DRAWS = ("n_bins", "lower", "heights", "detections", "assigned", "log_likelihood")
_OF_LINKED = ("lattice", "scales")
_OF_AN_AXIS = ("n_bins", "lower", "heights", *_OF_LINKED)
_OF_JOINT = ("scores", "trends", "basis", "terms", "variance")


def save(reconstruction: Fitted, path: PathName, *, overwrite: bool = False) -> None:
    with container.writing(path, "reconstruction", overwrite=overwrite) as file:
        write_records(file, reconstruction)
        if isinstance(draws := histograms_of(reconstruction), Histograms):
            container.put_arrays(file.create_group("draws"), _attributes(draws, (*_DRAWS, *_OF_LINKED)))
            container.put_arrays(file.create_group("exposure"), vars(events_of(reconstruction).exposure))
        else:
            group = file.create_group("joint")
            container.put_arrays(group, _attributes(draws, (*_OF_JOINT, "balance", "log_likelihood")))
            for a, (factor, cuts) in enumerate(zip(draws.factors, draws.cuts, strict=True)):
                container.put_arrays(group.create_group(f"axis_{a}"), _attributes(factor, _OF_AN_AXIS) | {"cuts": cuts})
            if draws.taper is not None:
                container.put_arrays(group.create_group("taper"), vars(draws.taper))
        write_catalogue(file, reconstruction.catalogue)


def load(path: PathName) -> Any:
    """Read a file written by `save` or `flexbin fit`: a `Reconstruction`, or a `JointReconstruction`."""
    with container.reading(path, "reconstruction") as file:
        records, catalogue = read_records(file), read_catalogue(file)
        settings = records["settings"]
        if "joint" in file:
            return JointReconstruction(_joint_draws(file["joint"], settings), catalogue, **records)
        draws = {name: file["draws"][name][()] for name in _DRAWS}
        draws |= {name: container.get_array(file["draws"], name) for name in _OF_LINKED}
        exposure = Exposure(file["exposure/nodes"][()], file["exposure/levels"][()])
        axis = _axis(settings["bounds"], settings["scale"], settings)
        return Reconstruction(Histograms(axis, **draws), catalogue, exposure, **records)


def _attributes(owner: Any, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(owner, name) for name in names}


def _axis(bounds: list[float], scale: str, settings: dict[str, Any]) -> Axis:
    return Axis(bounds[0], bounds[1], scale, as_cosmology(settings["cosmology"]) if scale == "comoving" else None)


def _joint_draws(group: h5py.Group, settings: dict[str, Any]) -> JointHistograms:
    names = tuple(settings["parameters"])
    domain = Domain(names, tuple(_axis(settings["bounds"][name], settings["scale"][name], settings) for name in names))
    factors, log_likelihood = [], group["log_likelihood"][()]
    for a, axis in enumerate(domain.axes):
        own = {name: group[f"axis_{a}"][name][()] for name in _OF_AN_AXIS}
        zeros = np.zeros(own["lower"].size)
        factors.append(Histograms(axis, detections=zeros, assigned=zeros, log_likelihood=log_likelihood, **own))
    cuts = tuple(group[f"axis_{a}/cuts"][()] for a in range(len(domain)))
    taper = Taper(**{name: own[()] for name, own in group["taper"].items()}) if "taper" in group else None
    arrays = {name: group[name][()] for name in _OF_JOINT}
    if "balance" in group:
        arrays["balance"] = group["balance"][()]
    else:  # format 2 has each axis's shares of the events
        arrays["balance"] = np.array([np.outer(group["shares"][a], group["shares"][b]) for a, b in domain.pairs])
    return JointHistograms(domain, tuple(factors), cuts, **arrays, taper=taper)
