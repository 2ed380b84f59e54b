"""Safe writing, the HDF5 container, checkpoints and exports."""

from flexbin.cli.resuming import filling, produce
from flexbin.data.catalogue_file import catalogue_digest, load_catalogue
from flexbin.storage import container
from flexbin.storage.atomic import PathName, replacing
from flexbin.storage.checkpoint import Checkpoint, digest
from flexbin.storage.container import as_json, kind_of, open_hdf5, package_versions
from flexbin.storage.export import RATE_ITSELF, Export, Grid
