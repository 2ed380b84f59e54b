"""Synthetic files with the very fields, attributes and labels that were recorded from real GWTC-4 files."""

import json

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

import release_fixtures as fx
from flexbin import FlexbinError, prepare

EVENT = fx.posterior() | {"event": np.full(200, "a"), "prior": np.ones(200)}


@pytest.fixture
def records(data_dir):
    def read(name):
        if not (path := data_dir / "releases" / f"gwtc4_{name}.json").exists():
            pytest.skip(f"{path.name} is absent")
        return json.loads(path.read_text())

    return read


@pytest.mark.parametrize(
    ("index", "layout", "runs"), [(0, "o4-cartesian", ["O1", "O2", "O3a", "O3b"]), (1, "o4", ["O4a"])]
)
def test_injections(records, tmp_path, index, layout, runs):
    record, study = records("injection_schema")[index], fx.Study(5000)
    attributes, plain = record["attrs_root"], study.write(tmp_path, layout)
    with h5py.File(plain) as file:
        known = {name: file["events"][name] for name in file["events"].dtype.names}
    rng, size = np.random.default_rng(1), study.m1.size
    # Noise in every other field, so that reading one of them would show.
    fields = {field["name"]: rng.random(size).astype(field["dtype"]) for field in record["all_fields"]}
    fields |= {name: np.nan_to_num(column) for name, column in known.items() if name in fields}
    best = np.fmin(*(column for name, column in known.items() if name.endswith("_far")))
    for turn, search in enumerate(searches := attributes["searches"]):
        fields[f"{search}_far"] = np.where(np.arange(size) % len(searches) == turn, best, np.inf)
    with h5py.File(path := tmp_path / record["source_file"], "w") as file:
        file[record["table_dataset"]] = fx.compound(fields)
        file.attrs.update(attributes)
    scale = attributes["total_analysis_time"] / fx.YEAR / study.years * study.total / attributes["total_generated"]
    for parameter in "mass_1_source", ["mass_1_source", "redshift"]:
        found = prepare(EVENT, injections=path, parameter=parameter)
        right = prepare(EVENT, injections=study.write(tmp_path, "table"), parameter=parameter).selection
        assert_allclose(found.selection.weights, right.weights * scale, rtol=1e-6)
        assert found.assumptions["injections"]["runs"] == runs and "searches" not in " ".join(found.warnings)
    spinning = EVENT | {"chi_eff": np.linspace(-0.5, 0.5, 200)}
    found, right = (prepare(spinning, injections=name, parameter="chi_eff").selection for name in (path, plain))
    assert_allclose(found.values, right.values)
    assert_allclose(found.weights, right.weights * scale)


def test_event_labels(records, tmp_path):
    events, samples = records("pe_labels")["events"], {}
    for seed, event in enumerate(events):
        labels = [label for label in event["analysis_groups_available"] if label not in ("history", "version")]
        columns = samples[event["event"]] = {
            label: fx.spinning_posterior((0.99, 0.99), 100 * seed + i) for i, label in enumerate(labels)
        }
        own = fx.precessing_priors(0.99, 0.99) | {"luminosity_distance": fx.SOURCE_FRAME.format("'Planck15_LAL'")}
        fx.write_pesummary(tmp_path / event["source_file"], columns, {x: own for x in labels if "Mixed" not in x})
    with pytest.raises(FlexbinError, match="C00:Mixed:HighSpin.*--label GW230529_181500=LABEL"):
        prepare(tmp_path)
    # The choice that the manual gives is that of the LVK's population analysis.
    label = ["C00:NRSur7dq4", "GW230529_181500=C00:Mixed:HighSpin"]
    catalogue = prepare(tmp_path, label=label, parameter=["mass_1_source", "mass_ratio", "chi_eff"])
    assert catalogue.event_names == tuple(samples)
    for event, (values, _) in zip(events, catalogue.events(), strict=True):
        read = catalogue.assumptions["events"][event["event"]]
        assert read["label"] == (event["lvk_population_pe_label"] or event["extractions"][0]["group_used"])
        assert (read["distance_prior"], read["mass_prior"]) == ("source-frame", "detector-components")
        assert_allclose(values[:, 0], samples[event["event"]][read["label"]]["mass_1_source"], rtol=1e-5)
