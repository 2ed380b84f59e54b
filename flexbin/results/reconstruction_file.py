"""The reconstruction file, which docs/formats.md describes."""

from flexbin.data.catalogue_file import read_catalogue, write_catalogue
from flexbin.data.exposure import Exposure
from flexbin.grid.axis import Axis
from flexbin.grid.cosmology import as_cosmology
from flexbin.grid.histograms import Histograms
from flexbin.results.reconstruction import Reconstruction
from flexbin.storage import container
from flexbin.storage.atomic import PathName

_DRAWS = ("n_bins", "lower", "heights", "detections", "assigned", "log_likelihood")
_OF_LINKED = ("lattice", "scales")
_RECORDS = ("settings", "diagnostics", "versions", "notes", "warnings")


def save(reconstruction: Reconstruction, path: PathName, *, overwrite: bool = False) -> None:
    with container.writing(path, "reconstruction", overwrite=overwrite) as file:
        container.put_json(file, **{name: getattr(reconstruction, name) for name in _RECORDS})
        draws = {name: getattr(reconstruction._draws, name) for name in (*_DRAWS, *_OF_LINKED)}
        container.put_arrays(file.create_group("draws"), draws)
        container.put_arrays(file.create_group("exposure"), vars(reconstruction._exposure))
        write_catalogue(file, reconstruction.catalogue)


def load(path: PathName) -> Reconstruction:
    """Read a file written by `Reconstruction.save` or `flexbin fit`."""
    with container.reading(path, "reconstruction") as file:
        settings, diagnostics, versions, notes, warnings = (container.get_json(file, name) for name in _RECORDS)
        low, high = settings["bounds"]
        cosmology = as_cosmology(settings["cosmology"]) if "cosmology" in settings else None
        draws = {name: file["draws"][name][()] for name in _DRAWS}
        draws |= {name: container.get_array(file["draws"], name) for name in _OF_LINKED}
        return Reconstruction(
            Histograms(Axis(low, high, settings["scale"], cosmology), **draws),
            Exposure(file["exposure/nodes"][()], file["exposure/levels"][()]),
            read_catalogue(file),
            settings,
            diagnostics,
            versions,
            tuple(notes),
            tuple(warnings),
        )
