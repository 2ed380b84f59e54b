"""NUMBA_DISABLE_JIT=1, as for a debugger or a coverage run, gives the compiled answers."""

import json
import os
import subprocess
import sys
import warnings

import numba
import numpy as np
import pytest

import flexbin
import remap
from flexbin.data.joint_checks import check_joint_events
from flexbin.inference import joint
from remap.tabulation.lanes import LANES, load, minus, plus, spread, store, times, transpose


@numba.njit
def through_lanes(block):
    store(block, 0, plus(load(block, 1), times(minus(load(block, 2), load(block, 3)), spread(0.25))))
    transpose(block)
    return block[:, :2]


def answers():
    rng, quiet = np.random.default_rng(1), {"seed": 1, "progress": False, "threads": 1}
    x, short = rng.normal(size=30), {"max_proposals": 4000, "draws": 20, "temperatures": 1, **quiet}
    blurred = flexbin.Catalogue.from_samples(rng.normal(x[:6, None], 0.3, (6, 10)), p_det=lambda x: np.exp(x / 3))
    independent = flexbin.fit(blurred, (-4, 4), **short)
    linked = flexbin.fit(x, (-4, 4), heights="linked", lattice=8, **short)
    nearest = remap.run(linked, "gaussian", draws=4, bins=16, **quiet)
    direct = remap.run(independent, "gaussian", "direct", priors={"sigma": 0.9}, max_steps=16, grid=32, **quiet)

    # A whole joint fit makes two thousand draws at least, which is too slow here.
    events = check_joint_events(flexbin.Catalogue({"a": x, "b": x + rng.normal(size=30)}))
    target = joint.set_up(events, draws=10, max_bins=4, lattice=4, max_variance=None).target
    leaves, _ = target.start(1, rng)

    lanes = through_lanes(rng.random((LANES, LANES), np.float32))
    found = independent.total_rate, linked.total_rate, nearest.samples["mu"], direct.samples["mu"], leaves, lanes
    return [np.ravel(own)[:40].tolist() for own in found]


def test_fits_and_remaps_agree_with_the_compiled_ones():
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run([sys.executable, __file__], env=environment, capture_output=True, text=True)
    assert done.returncode == 0 and not done.stderr, done.stderr
    for interpreted, compiled in zip(json.loads(done.stdout), answers(), strict=True):
        assert interpreted == pytest.approx(compiled, rel=1e-4, abs=1e-6)


if __name__ == "__main__":
    warnings.simplefilter("ignore", flexbin.FlexbinWarning)
    print(json.dumps(answers()))
