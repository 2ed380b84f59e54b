"""Labels and masks on the arrays that a catalogue is made of."""

import numpy as np
import pandas as pd
import pytest
from astropy import units
from astropy.utils.masked import Masked

from flexbin import Catalogue, FlexbinError
from flexbin.data.checked_events import check_events

xr = pytest.importorskip("xarray")  # the peers' environment collects this file without it

SAMPLES, WEIGHTS = {"a": [1, 2], "b": [3, 4]}, {"b": [7, 8], "a": [5, 6]}
KINDS = [dict, pd.Series, lambda rows: xr.DataArray(list(rows.values()), {"event": list(rows)}, ("event", "draw"))]


@pytest.mark.parametrize("samples", KINDS)
@pytest.mark.parametrize("weights", KINDS)
def test_weights_follow_their_events_names(samples, weights):
    catalogue = Catalogue.from_samples(samples(SAMPLES), weights(WEIGHTS))
    assert (catalogue.event_names, catalogue.weights.tolist()) == (("a", "b"), [5, 6, 7, 8])
    with pytest.raises(FlexbinError, match="same events|do not match"):
        Catalogue.from_samples(samples(SAMPLES), weights({"a": [5, 6], "c": [7, 8]}))


def test_without_names_on_one_side_the_order_pairs_them():
    for samples, weights in [(SAMPLES, pd.Series([[7, 8], [5, 6]])), ([[1, 2], [3, 4]], pd.Series(WEIGHTS))]:
        assert Catalogue.from_samples(samples, weights).weights.tolist() == [7, 8, 5, 6]


def test_rows_follow_their_labels():
    x, w = pd.Series([1, 2, 3], index=[4, 5, 6]), pd.Series([30, 10, 20], index=[6, 4, 5])
    for paired in (
        Catalogue.from_samples([x], [w]),
        Catalogue([1], injections=(x, w)).selection,
        Catalogue([1], p_det=(x, w)).selection,
        Catalogue.read({"event": ["a"] * 3, "m": x, "weight": w}),
    ):
        assert paired.weights.tolist() == [10, 20, 30]
    with pytest.raises(FlexbinError, match="do not match"):
        Catalogue([1], injections=(x, w.set_axis([7, 8, 9])))


@pytest.mark.parametrize("masked", [np.ma.array, Masked])
def test_masks_are_never_dropped(masked):
    plain = np.array([[1.0, 2.0], [3.0, 4.0]])
    hidden = masked(plain, mask=plain == 4)
    for make in (
        lambda: Catalogue.from_samples(hidden),
        lambda: Catalogue.from_samples(plain, hidden),
        lambda: Catalogue([1], injections=hidden),
        lambda: check_events(Catalogue([1, 2], p_det=lambda x: masked(x, mask=x > 2)), (0, 3)),
    ):
        with pytest.raises(FlexbinError, match="masked"):
            make()


def test_containers_that_would_be_misread_are_refused():
    with pytest.raises(FlexbinError, match="repeated labels"):
        Catalogue.from_samples(pd.Series([1.0, 2.0, 3.0], index=["a", "a", "b"]))
    with pytest.raises(FlexbinError, match="in km and .* in m"):
        Catalogue.from_samples([[1, 2] * units.km, [1500] * units.m])
    with pytest.raises(FlexbinError, match="Catalogue.read"):
        Catalogue([1], injections={"m": [1], "weight": [1]})
