import json
import subprocess
import sys
from collections import namedtuple

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from flexbin import FlexbinError
from flexbin.grid.cosmology import as_cosmology

astropy = pytest.importorskip("astropy.cosmology")
Z = np.geomspace(1e-4, 20, 40)


@pytest.mark.parametrize(
    ("given", "model"),
    [
        (None, astropy.FlatLambdaCDM(67.9, 0.3065)),
        ("planck15_lal", astropy.FlatLambdaCDM(67.9, 0.3065)),
        ((70, 0.25), astropy.FlatLambdaCDM(70, 0.25)),
        ("70.123456789, 0.25", astropy.FlatLambdaCDM(70.123456789, 0.25)),
        ("Planck18", astropy.Planck18),
        *((model, model) for model in (astropy.LambdaCDM(65, 0.3, 0.5), astropy.w0waCDM(75, 0.3, 0.8, -0.8, 0.3))),
    ],
)
def test_against_astropy_and_rebuilt_from_json(given, model):
    cosmology = as_cosmology(given)
    assert as_cosmology(json.loads(json.dumps(cosmology.describe()))) == cosmology
    volume = 4 * np.pi * model.differential_comoving_volume(Z).to_value("Gpc3 / sr")
    assert_allclose(cosmology.volume_factor(Z), volume / (1 + Z), rtol=3e-5)
    near, distance, far = (model.luminosity_distance(Z * step).to_value("Mpc") for step in (0.999, 1, 1.001))
    assert_allclose(cosmology.distance(Z), distance, rtol=1e-5)
    assert_allclose(cosmology.redshift(distance), Z, rtol=1e-5)
    assert_allclose(cosmology.distance_slope(Z), (far - near) / (0.002 * Z), rtol=1e-5)


def test_the_default_is_described_as_in_stored_catalogues_and_needs_no_astropy():
    assert as_cosmology().describe() == "Planck15_LAL (flat ΛCDM, H0 = 67.9, Ωm = 0.3065)"
    code = "from flexbin.grid.cosmology import *; import sys; as_cosmology().volume_factor(1); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "astropy" not in modules.split()


@pytest.mark.parametrize("given", ["Plank18", "", 70, (70,), (0.7, 0.3), (0.3, 70), (np.nan, 0.3), {"H0": 70}, "7,e"])
def test_refusals(given):
    with pytest.raises(FlexbinError, match="H0"):
        as_cosmology(given)


def test_labels_and_units_are_heeded():
    units = pytest.importorskip("astropy.units")
    named = namedtuple("Named", "Om0 H0")
    for given in pd.Series({"Om0": 0.25, "H0": 70}), named(0.25, 70), (7e4 * units.Unit("m / (s Mpc)"), 0.25):
        assert (as_cosmology(given).hubble, as_cosmology(given).matter) == pytest.approx((70, 0.25))
    for given in pd.Series({"H0": 70, "Ode0": 0.75}), (70 * units.kg, 0.25):
        with pytest.raises(FlexbinError, match="H0"):
            as_cosmology(given)


@pytest.mark.peers
@pytest.mark.parametrize("with_units", [True, False])
def test_wcosmo(with_units, monkeypatch):
    wcosmo = pytest.importorskip("wcosmo.astropy")
    monkeypatch.setattr(wcosmo, "USE_UNITS", with_units)
    assert as_cosmology(wcosmo.FlatLambdaCDM(H0=67.9, Om0=0.3065, name="Planck15_LAL")) == as_cosmology()
    found = as_cosmology(wcosmo.FlatwCDM(H0=70, Om0=0.3, w0=-0.8))
    assert_allclose(found.distance(Z), astropy.FlatwCDM(70, 0.3, w0=-0.8).luminosity_distance(Z).value, rtol=1e-5)
