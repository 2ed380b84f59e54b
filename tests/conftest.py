import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

import flexbin
import remap
from oracles import selected_catalogue
from runs.common.populations import MASS_BOUNDS, mass_events

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    """Other people's data, which the repository does not hold."""
    folder = Path(os.environ.get("FLEXBIN_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the real data are absent; set FLEXBIN_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def gaussian_events():
    return np.random.default_rng(1).normal(size=3000)


@pytest.fixture(scope="session")
def gaussian_fit(gaussian_events):
    return flexbin.fit(gaussian_events, (-5, 5), seed=1, progress=False)


@pytest.fixture(scope="session")
def gaussian_posterior(gaussian_fit):
    return remap.run(gaussian_fit, "gaussian", seed=1, progress=False)


@pytest.fixture(scope="session")
def peak_fit():
    return flexbin.fit(mass_events(), MASS_BOUNDS, draws=2000, seed=1, progress=False)


@pytest.fixture(scope="session")
def selected_fit():
    """A standard Gaussian of 3,000 sources, measured with errors and strongly selected."""
    return flexbin.fit(selected_catalogue(), (-3, 4), draws=2000, seed=1, progress=False)
