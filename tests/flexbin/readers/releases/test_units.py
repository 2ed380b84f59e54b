"""Declared units, and options that carry labels."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import release_fixtures as fx
from flexbin import FlexbinError, prepare

u, tables = pytest.importorskip("astropy.units"), pytest.importorskip("astropy.table")
SUN, YEAR = 1.988409870698051e30, 365.25 * 86400
KEPT = ["mass_1_source", "redshift"]
EVENTS = {name: fx.posterior()[name] for name in ("mass_1_source", "mass_ratio", "redshift")}
EVENTS |= {"prior": np.linspace(1, 2, 200), "event": np.full(200, "a")}
DRAWN = {name: fx.posterior(1)[name] for name in ("mass_1_source", "mass_ratio", "redshift")}
DRAWN |= {"prior": np.linspace(0.1, 0.2, 200), "total_generated": np.full(200, 1e3)}
DRAWN |= {"analysis_time_yr": np.full(200, 2.0), "far_a": np.geomspace(1e-3, 1e3, 200)}
DRAWN |= {"ifar_b": np.resize([0.01, 0.1, 0.5, 3.0], 200)}


def table(columns, **changes):
    """Each change is (factor, unit)."""
    scaled = {name: tables.Column(columns[name] * factor, unit=unit) for name, (factor, unit) in changes.items()}
    return tables.Table(columns | scaled)


@pytest.mark.parametrize(
    ("events", "drawn"),
    [
        ({"mass_1_source": (SUN, "kg")}, {"mass_1_source": (SUN * 1e3, "g"), "prior": (1e-3 / SUN, "1 / g")}),
        ({"mass_ratio": (100, "%")}, {"analysis_time_yr": (365.25, "d")}),
        ({"mass_1_source": (1, "Msol")}, {"far_a": (1 / YEAR, "Hz"), "ifar_b": (YEAR, "s")}),
        ({"redshift": (1, "---")}, {"mass_1_source": (1, "Msun"), "prior": (1, "1 / Msun")}),
    ],
)
def test_declared_units_are_converted(events, drawn):
    right = prepare(EVENTS, injections=DRAWN, parameter=KEPT)
    found = prepare(table(EVENTS, **events), injections=table(DRAWN, **drawn), parameter=KEPT)
    assert len(right.selection.values) == 125
    for ours, theirs in (found, right), (found.selection, right.selection):
        assert_allclose(ours.values, theirs.values, rtol=1e-4)
        assert_allclose(ours.weights, theirs.weights, rtol=1e-4)


def test_a_logarithmic_unit_and_a_fits_file(tmp_path):
    in_dex = tables.QTable(EVENTS | {"mass_1_source": u.Dex(EVENTS["mass_1_source"] * u.Msun)})
    table(EVENTS, mass_1_source=(SUN, "kg")).write(tmp_path / "events.fits")
    for source in in_dex, tmp_path / "events.fits":
        assert_allclose(prepare(source).values, EVENTS["mass_1_source"], rtol=1e-4)


@pytest.mark.parametrize(
    ("events", "drawn", "phrase"),
    [
        ({"mass_1_source": (1, "Mpc")}, {}, "in Mpc, but must be in solMass"),
        ({"redshift": (3e5, "km / s")}, {}, "must be a pure number"),
        ({"mass_1_source": (SUN, None)}, {}, "Give them in solar masses"),
        ({}, {"mass_1_source": (SUN, "kg")}, "Give prior its unit"),
        ({}, {"far_a": (1, "s")}, "must be in 1 / yr"),
    ],
)
def test_units_that_cannot_be_converted(events, drawn, phrase):
    with pytest.raises(FlexbinError, match=phrase):
        prepare(table(EVENTS, **events), injections=table(DRAWN, **drawn))


def test_a_distance_prior_in_another_unit_is_refused(tmp_path):
    distance = fx.prior("PowerLaw", alpha=2, minimum=0.01, maximum=10, unit="Gpc")
    with pytest.raises(FlexbinError, match="in Gpc"):
        prepare(fx.write_bilby(tmp_path / "a.json", fx.posterior(), luminosity_distance=distance))


def test_a_series_of_labels_is_matched_by_event(tmp_path):
    for seed, day in enumerate(("GW200129", "GW200202")):
        fx.write_pesummary(tmp_path / f"{day}_nocosmo.h5", dict.fromkeys(("C01:A", "C01:B"), fx.posterior(seed)))
    wanted = {"GW200202": "C01:A", "GW200129": "C01:B"}
    events = prepare(tmp_path, label=pd.Series(wanted)).assumptions["events"]
    assert {name: event["label"] for name, event in events.items()} == wanted
