"""Things are paired by what their names mean, and only if their units agree."""

import sys
import unicodedata

import numpy as np
import pandas as pd
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.table import MaskedColumn, QTable, Table
from astropy.utils.masked import Masked

from flexbin import Catalogue, FlexbinError, fit
from flexbin.core.units import same_unit
from flexbin.data.catalogue import as_catalogue

SAMPLES = {"event": ["a"] * 5 + ["b"] * 5, "flux": np.arange(1.5, 11), "prior": np.ones(10)}


@pytest.mark.parametrize("name", ["index", "NO", "far_uv", "flux_far_ir"])
def test_a_parameter_is_not_lost_to_its_name(name):
    assert Catalogue.read(SAMPLES | {name: np.linspace(2, 3, 10)}).parameters == ("flux", name)
    assert Catalogue.read({name: [-2, -1]}).values.tolist() == [-2, -1]


def test_row_numbers_and_statistics_are_still_left_out():
    catalogue = Catalogue.read(SAMPLES | {"index": np.arange(10.0) % 5, "far_gstlal": np.linspace(0, 1, 10)})
    assert (catalogue.parameters, catalogue.warnings) == (("flux",), ())
    luminous = SAMPLES | {"logL": np.linspace(40, 41, 10)}
    assert "'logL' was taken for a log-likelihood" in Catalogue.read(luminous).warnings[0]
    assert not Catalogue.read(luminous, ignore_columns="logL").warnings
    assert not Catalogue.read(luminous, column=["flux", "logL"]).warnings


def test_names_that_look_alike():
    name = "Boötes I"
    spellings = [name, unicodedata.normalize("NFD", name), "Boö\u200btes\xa0I"]
    catalogue = Catalogue.read({"event": spellings * 2, spellings[1]: range(6)}, column=name)
    assert (catalogue.event_names, catalogue.name) == ((name,), name)
    dashes = Catalogue.read({"event": ["J1-2", "J1\u22122"] * 5, "m": range(10)})
    assert "read as two events" in dashes.warnings[0]


@pytest.mark.parametrize("once", [lambda total: [total] * 2, lambda total: np.array([total]), float])
def test_a_campaigns_totals(once):
    found = {"Chirp Mass": [1, 2], "Prior": [1, 2], "Total Generated": once(10), "Analysis Time Yr": once(5)}
    assert Catalogue({"chirp_mass": [1]}, injections=found).selection.weights.tolist() == [0.5, 0.25]
    with pytest.raises(FlexbinError, match="is in d. Convert it to years"):
        Catalogue({"chirp_mass": [1]}, injections=found | {"Analysis Time Yr": once(5) * u.day})


def test_names_that_mean_something_else_are_refused():
    with pytest.raises(FlexbinError, match="needs the events' column 'M'"):
        Catalogue.read({"M": [-20.0], "m": [15.0]}, column="M", injections={"m": [15.0], "weight": [1]})
    with pytest.raises(FlexbinError, match="named twice"):
        Catalogue({"a": [1], "b": [2]}, resolution={"a": 1, "A": 2})
    with pytest.raises(FlexbinError, match="parameters="):
        Catalogue(np.ones((5, 2)))


def test_rows_that_may_be_lost_or_grouped_are_told(tmp_path):
    stacked = pd.concat({event: pd.DataFrame({"m": np.arange(6.0) + i}) for i, event in enumerate("ab")})
    assert "'col1' repeats" in Catalogue.read(stacked).warnings[0]
    assert Catalogue.read(stacked, event_column="col1").event_names == ("a", "b")
    (path := tmp_path / "t.csv").write_text("name,m\n#1,1.5\n\nb,2.5\nc,3.5\n#4,4.5\n#Total,12\n")
    assert (
        "skipped 2 empty or commented-out row(s) among the data, the first on line 2"
        in Catalogue.read(path).warnings[0]
    )


def test_labelled_columns_agree_beside_one_without_labels():
    columns = {"a": pd.Series([1, 2]), "b": pd.Series({"p": 3, "q": 4}), "c": pd.Series({"q": 6, "p": 5})}
    assert Catalogue(columns).values.tolist() == [[1, 3, 5], [2, 4, 6]]
    assert Catalogue.from_samples([columns], [pd.Series({"q": 8, "p": 7})]).weights.tolist() == [7, 8]


def test_xarrays_columns_and_dimensions_go_by_name():
    xr = pytest.importorskip("xarray")
    points = xr.DataArray([[3, 1], [4, 2]], {"parameter": ["b", "a"]}, ("row", "parameter"))
    for given in (points, points.T):
        catalogue = Catalogue(given, parameters=["a", "b"], injections=(points, [1, 1]))
        assert catalogue.values.tolist() == catalogue.selection.values.tolist() == [[1, 3], [2, 4]]
    with pytest.raises(FlexbinError, match="Name them alike"):
        Catalogue(points, parameters=["a", "c"])
    samples = xr.DataArray([[1, 2], [3, 4]], dims=("event", "draw"))
    assert Catalogue.from_samples(samples, samples.T).weights.tolist() == [1, 2, 3, 4]


def test_a_selection_follows_its_parameters():
    def truth(a, b):
        return a + 10 * b

    a, b = np.array([[0, 0, 1, 1], [0, 2, 0, 2]])
    events, at = {"a": [0.5], "b": [1.5]}, np.array([[1.5, 0.5]])
    gridded = Catalogue(events, p_det={"b": b, "a": a, "p_det": truth(a, b)})
    for swapped in (
        as_catalogue(gridded, ["b", "a"]),
        as_catalogue(Catalogue(events, p_det=lambda x: truth(*x.T)), ["b", "a"]),
        Catalogue(events, parameters=["b", "a"], p_det=gridded.selection),
    ):
        assert (swapped.values.tolist(), swapped.selection(at).tolist()) == (at.tolist(), [15.5])
    with pytest.raises(FlexbinError, match="Name them alike"):
        Catalogue({"a": [1], "c": [1]}, p_det=gridded.selection)


def test_masks_survive_tables_and_several_parameters():
    mask = np.array([[False, True], [False, False]])
    for make in (
        lambda: Catalogue(Masked(np.ones((2, 2)), mask=mask), parameters=["a", "b"]),
        lambda: Catalogue(list(np.ma.array(np.ones((2, 2)), mask=mask)), parameters=["a", "b"]),
        lambda: Catalogue(Table({"a": MaskedColumn([1.0, 2.0], mask=mask[0])})),
        lambda: Catalogue(np.ma.array(np.ones(2, [("a", float)]), mask=mask[0])),
    ):
        with pytest.raises(FlexbinError, match="1 are masked"):
            make()


def test_spellings_of_units(monkeypatch):
    for pair in [
        ("Msun", "solMass"),
        ("M_SUN", "M☉"),
        ("km/s", "km.s-1"),
        ("1000 m", "km"),
        ("[Msun]", "dex(solMass)"),
    ]:
        assert same_unit(*pair)
    for pair in [("Msun", "kg"), ("Mpc", "mpc"), ("[solMass]", "solMass"), ("10+3Msun", "Msun"), ("apples", "pears")]:
        assert not same_unit(*pair)
    monkeypatch.setitem(sys.modules, "astropy.units", None)
    assert same_unit("Msun", "solMass") and not same_unit("kg", "g")


def test_units_of_fits_and_of_text(tmp_path):
    column = fits.Column("m", "D", unit="Msun", array=[1.0, 2.0])
    fits.BinTableHDU.from_columns([column]).writeto(events := tmp_path / "events.fits")
    (found := tmp_path / "found.csv").write_text("m,weight\n[solMass],\n3,1\n")
    assert Catalogue.read(events, injections=found).selection.values.tolist() == [3]
    found.write_text("m,weight\n[kg],\n3,1\n")
    with pytest.raises(FlexbinError, match="in Msun .* in kg"):
        Catalogue.read(events, injections=found)


@pytest.mark.parametrize("as_table", [False, True])
def test_other_units_never_pass(tmp_path, as_table):
    km = [1.0, 2.0] * u.km
    Catalogue({"a": [1.0, 2.0] * u.s, "d": km}, parameters=["d"]).save(saved := tmp_path / "saved.h5")
    for make in (
        lambda **given: Catalogue(km, name="d", **given),
        lambda **given: Catalogue({"length": km}, name="d", **given),
        lambda **given: Catalogue(QTable({"d": km}), name="d", **given),
        lambda **given: Catalogue.from_samples([[1.0], km], name="d", **given),
        lambda **given: Catalogue.from_samples([{"d": [1.0]}, {"d": km}], **given),
        lambda **given: Catalogue.read({"d": km}, **given),
        lambda **given: Catalogue.read(saved, **given),
    ):
        for kind, second in ("injections", "weight"), ("p_det", "p_det"):
            same, other = ({"d": x, second: [1, 1]} if as_table else (x, [1, 1]) for x in (km, km.to(u.m)))
            assert make(**{kind: same}).selection.values.tolist() == [1, 2]
            with pytest.raises(FlexbinError, match="in km and .* in m"):
                make(**{kind: other})
    with pytest.raises(FlexbinError, match="in km and .* in m"):
        Catalogue.from_samples([{"d": [1.0]}, {"d": km}, {"d": km.to(u.m)}])


@pytest.mark.filterwarnings("ignore::flexbin.FlexbinWarning")
def test_a_fit_takes_labelled_settings_and_points_by_name():
    xr = pytest.importorskip("xarray")
    events = dict(zip("ab", np.random.default_rng(1).uniform(1, 2, (2, 30)), strict=True))
    bounds, scale = pd.Series({"b": (1, 3), "a": (0, 2)}), pd.Series({"a": "linear", "b": "log"})
    result = fit(events, bounds, scale=scale, draws=50, max_proposals=50_000, seed=1, threads=1, progress=False)
    assert (result.bounds, result.settings["scale"]) == (dict(bounds), dict(scale))
    right = result.rate({"a": [1.1, 0.2], "b": [1.5, 2.9]})
    for points in (
        {"a": pd.Series({"q": 0.2, "p": 1.1}), "b": pd.Series({"p": 1.5, "q": 2.9})},
        xr.DataArray([[1.1, 1.5], [0.2, 2.9]], {"name": ["a", "b"]}, ("row", "name")),
    ):
        np.testing.assert_array_equal(result.rate(points), right)
