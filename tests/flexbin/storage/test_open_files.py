"""HDF5 files that something else has open."""

import subprocess
import sys

import h5py
import pytest

import release_fixtures as fx
from flexbin import Catalogue, FlexbinError, prepare

WAYS = [{}, {"mode": "r+"}, {"locking": True}, {"locking": False}, {"locking": "best-effort"}, {"swmr": True}]


@pytest.mark.parametrize("way", WAYS, ids=str)
def test_a_file_that_this_process_has_open_is_read_and_stays_open(tmp_path, way):
    Catalogue([1.0, 2.0]).save(tmp_path / "catalogue.h5")
    with h5py.File(tmp_path / "table.h5", "w") as file:
        file["m"] = [1.0, 2.0]
    for name in ("catalogue.h5", "table.h5"):
        with h5py.File(tmp_path / name, **way) as held:
            assert Catalogue.read(tmp_path / name).values.tolist() == [1, 2]
            assert len(held) == 1
    path = fx.write_gwtc1(tmp_path / "GW150914.hdf5", {"Overall_posterior": fx.posterior()})
    with h5py.File(path, **way):
        assert prepare(path).values == pytest.approx(fx.posterior()["mass_1_source"], rel=1e-6)


def test_a_file_that_another_program_is_writing_is_not_called_damaged(tmp_path):
    Catalogue([1.0, 2.0]).save(path := tmp_path / "catalogue.h5")
    hold = "import h5py, sys; file = h5py.File(sys.argv[1], 'r+'); print(flush=True); sys.stdin.read(); file.close()"
    with subprocess.Popen([sys.executable, "-c", hold, path], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        with pytest.raises(FlexbinError, match="open for writing in another program"):
            Catalogue.read(path)
    assert Catalogue.read(path).values.tolist() == [1, 2]
