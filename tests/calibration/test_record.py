import json
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from experiments.benchmarks.calibration.boards import split_bench
from isac.calibration import Calibration, load_calibration, save_calibration
from isac.drivers import DeviceInfo, InputError

SAMPLE = Path(__file__).parents[1] / "samples" / "calibration-v1.json"
SPEC = split_bench(array={"elements": 4, "gain_steps": 4}).describe().array
DEVICES = {
    "array": DeviceInfo("emulator", "emulated 4-element split array", True),
    "receiver": DeviceInfo("emulator", "emulated receiver", True, {"gain_db": 0.0, "if_hz": None}),
}


@pytest.fixture(scope="module")
def record():
    return load_calibration(SAMPLE)


def check(record, devices=DEVICES, carrier_hz=10.25e9, rate_hz=30.72e6, days=0, force=False):
    when = record.measured_at + timedelta(days=days)
    return record.check(devices, carrier_hz, rate_hz, when=when, force=force)


def test_version_1_still_gives_the_errors_of_the_board_that_it_was_measured_on(record):
    response = record.response.sum(axis=0) / record.response[0, 0]
    assert np.angle(response, deg=True) == pytest.approx([0, 40, -100, 170], abs=1)
    assert 20 * np.log10(abs(response)) == pytest.approx([0, -2, 1, 3], abs=0.15)
    assert record.chain_delay_s == pytest.approx(2e-9, abs=2e-11)
    aoa_deg, table = record.steering_table()
    ideal = np.exp(-2j * np.pi * np.arange(4) * 0.014 * 10.25e9 / 299_792_458 * 0.5)
    assert table[aoa_deg == 30][0] == pytest.approx(ideal, abs=0.03)


def test_a_record_survives_saving_and_a_windows_editor(record, tmp_path):
    path = tmp_path / "record.json"
    save_calibration(record, path)
    assert load_calibration(path) == record
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode("utf-16"))
    assert load_calibration(path) == record


def test_saving_writes_version_2_keeps_an_earlier_record_and_spares_other_files(record, tmp_path):
    path, notes = tmp_path / "record.json", tmp_path / "notes.json"
    path.write_bytes(SAMPLE.read_bytes())
    kept = save_calibration(record.model_copy(update={"notes": ("newer",)}), path)
    assert kept.read_bytes() == SAMPLE.read_bytes()
    assert json.loads(path.read_text())["version"] == 2
    notes.write_text("{}")
    with pytest.raises(InputError, match="is not a calibration"):
        save_calibration(record, notes)
    assert notes.read_text() == "{}"


def test_the_corrected_spec_sends_codes_that_undo_the_errors(record):
    spec = replace(record.corrected(SPEC), gain_law=tuple(np.linspace(0.01, 1, 200)))
    codes = spec.encode([spec.wired])
    turned = np.exp(2j * np.pi * codes.phase[0] / 128) * record.response
    assert np.angle(turned[spec.wired], deg=True) == pytest.approx(0, abs=1.41)
    applied = spec.weights(codes)[0]
    assert applied[0, 0] == pytest.approx(applied[0, 1], rel=0.05)


@pytest.mark.parametrize(
    "change", [{"wiring": "full"}, {"element_m": (0, 1, 2, 3, 4, 5)}, {"gain_law": (1.0,)}]
)
def test_another_kind_of_array_is_refused(record, change):
    with pytest.raises(InputError, match="calibrate this array"):
        record.corrected(replace(SPEC, **change))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"carrier_hz": 10.3e9}, "another carrier"),
        (
            {"devices": DEVICES | {"array": replace(DEVICES["array"], identity="B")}},
            "another board",
        ),
        (
            {"devices": DEVICES | {"array": replace(DEVICES["array"], emulated=False)}},
            "another board",
        ),
    ],
)
def test_another_board_or_carrier_is_refused_unless_forced(record, change, words):
    with pytest.raises(InputError, match=f"{words}.*--force"):
        check(record, **change)
    (warning,) = check(record, **change, force=True)
    assert warning.startswith("forced")
    assert words in warning


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"days": 2}, "chains was measured 48 hours before"),
        ({"days": 40}, "40 days before these samples; calibrate again"),
        ({"days": -40}, "40 days after"),
        ({"rate_hz": 3e6}, "30.72 MS/s, not 3 MS/s"),
        (
            {"devices": {"receiver": replace(DEVICES["receiver"], settings={"gain_db": 6.0})}},
            "0 dB, not 6 dB",
        ),
    ],
)
def test_age_and_other_settings_warn(record, change, words):
    assert check(record) == ()
    (warning,) = check(record, **change)
    assert words in warning


def test_a_refresh_renews_the_chains_age(record):
    fresh = record.model_copy(update={"refreshed_at": record.measured_at + timedelta(days=10)})
    assert check(fresh, days=10) == ()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": 3}, "reads up to 2; upgrade"),
        ({"format": "other"}, "is not a calibration"),
        ({"elements": []}, "give each element once"),
        ({"elements": {}}, "elements: should be a valid list"),
        ({"chain": {"gain_db": 0, "phase_deg": float("nan")}}, "chain.phase_deg"),
        ({"chain": {"gain_db": 0}}, "chain.phase_deg: missing"),
        ({"chain": None}, 'chain: should be a table, written as {"key"'),
        ({"conditions": {}}, "carrier_hz"),
    ],
)
def test_a_damaged_record_names_the_file_and_the_field(record, tmp_path, change, words):
    path = tmp_path / "bad.json"
    path.write_text(json.dumps(record.to_json() | change))
    with pytest.raises(InputError, match=f"bad.json: .*{words}"):
        load_calibration(path)


def test_a_key_that_stands_twice_is_refused(tmp_path):
    path = tmp_path / "merged.json"
    path.write_text(SAMPLE.read_text().replace('"chain":', '"chain": {}, "chain":', 1))
    with pytest.raises(InputError, match="'chain' stands twice"):
        load_calibration(path)


def test_another_spacing_is_refused(record):
    wider = replace(SPEC, element_m=(0, 0.015, 0.030, 0.045))
    with pytest.raises(InputError, match=r"element 2 at 14 mm .* at 15 mm"):
        record.model_copy(update={"devices": {}}).corrected(wider)


JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=4),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner, max_size=2)
    ),
    max_leaves=4,
)


@settings(max_examples=150)
@given(st.data(), JSON)
def test_any_value_anywhere_is_refused_or_usable(record, data, value):
    parent = whole = record.to_json()
    while True:
        key = data.draw(
            st.sampled_from(list(parent if isinstance(parent, dict) else range(len(parent))))
        )
        if not (
            isinstance(parent[key], dict | list) and parent[key] and data.draw(st.integers(0, 3))
        ):
            break
        parent = parent[key]
    parent[key] = value
    try:
        changed = Calibration.from_json(whole, "edited")
        spec = changed.corrected(SPEC)
    except InputError:
        return
    assert np.isfinite(spec.weights(spec.encode([spec.wired]))).all()


def test_the_sample_of_version_2_opens_whole_and_applies(tmp_path):
    sample = SAMPLE.with_name("calibration-v2.json")
    record = load_calibration(sample)
    save_calibration(record, tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(sample.read_text())
    assert record.at(10.15e9).response[0, 1] == pytest.approx(0.411 - 0.924j, abs=1e-3)
    assert [len(row.phase_deg) for row in record.shifters.states] == [8] * 4
