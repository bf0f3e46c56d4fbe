import json
import os
import pickle  # noqa: TID251 - writes the files that the vendor's scripts would
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isac.calibration import import_vendor
from isac.calibration.vendor.pickle_reader import read_numbers
from isac.drivers import InputError

PHASES = [0, 11.25, -2.8125, 8.4375, 118.125, 120.9375, 129.375, 143.4375]


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("numbers") / "values.pkl"


def save(folder, **values):
    for name, value in values.items():
        (folder / f"{name}_val.pkl").write_bytes(pickle.dumps(value))


@pytest.mark.parametrize("board", ["board1", "board2", "board3"])
def test_real_boards_import_to_their_numbers(shared_data, board):
    folder = shared_data / "phaser-calibration"
    values = json.loads((folder / "values.json").read_text())[board]
    record = import_vendor(folder / board)
    assert record.vendor.model_dump(mode="json", exclude_none=True) == values
    assert [record.conditions.carrier_hz] == values.get("hb100_freq", [None])

    # Doing what the vendor's scripts do with these numbers must make the elements equal.
    to_5_8, to_1_4 = (10 ** (int(gain_db) / 20) for gain_db in values.get("channel_cal", [0, 0]))
    corrected = record.response.sum(axis=0) * np.repeat([to_1_4, to_5_8], 4)
    corrected *= values["gain_cal"] * np.exp(1j * np.radians(values["phase_cal"]))
    assert corrected == pytest.approx(corrected[0])


def test_a_dead_element_spoils_the_vendors_later_phases_so_they_are_refused(tmp_path):
    save(tmp_path, phase_cal=PHASES, gain_cal=[0.1, 0.1, 1.0, 0.1, 0.1, 0.1, 0.1, 0.1])
    with pytest.raises(InputError, match=r"gain_cal_val.pkl: element 3 is 20 dB.*isac calibrate"):
        import_vendor(tmp_path)


def test_phases_alone_are_enough_and_the_record_says_what_it_lacks(tmp_path):
    save(tmp_path, PHASE_CAL=PHASES)
    record = import_vendor(tmp_path)
    response = record.response.sum(axis=0)
    assert np.angle(response[0] / response, deg=True) == pytest.approx(PHASES)
    assert "gain_cal_val.pkl was not there" in record.notes
    warning, _ = record.check({}, 10.25e9, 3e6, when=record.measured_at)
    assert "which board or carrier" in warning


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"gain_cal": [1.0] * 8}, "has no phase_cal_val.pkl"),
        ({"phase_cal": PHASES[:7]}, "has 7 numbers"),
        ({"phase_cal": PHASES, "gain_cal": [0.0] * 8}, "gain_cal_val.pkl: 0 is not from"),
    ],
)
def test_wrong_files_are_named(tmp_path, values, words):
    save(tmp_path, **values)
    with pytest.raises(InputError, match=words):
        import_vendor(tmp_path)


NUMBERS = st.lists(st.floats(-1e12, 1e12) | st.integers(-(2**40), 2**40), max_size=9)


@given(NUMBERS, st.integers(0, 5), st.sampled_from([list, tuple, "scalars", "array"]))
def test_numbers_are_read_however_python_and_numpy_wrote_them(file, numbers, protocol, form):
    if form == "array":
        value = np.array([*numbers, 1], dtype=">f8")[:-1] if numbers else []
    else:
        value = [np.array(n)[()] for n in numbers] if form == "scalars" else form(numbers)
    file.write_bytes(pickle.dumps(value, protocol))
    assert read_numbers(file) == tuple(numbers)


@pytest.mark.parametrize("protocol", range(6))
@pytest.mark.parametrize("writeable", [True, False])
def test_an_array_is_read_from_every_protocol(file, protocol, writeable):
    phases = np.array(PHASES)
    phases.flags.writeable = writeable
    file.write_bytes(pickle.dumps(phases, protocol))
    assert read_numbers(file) == tuple(PHASES)


class MakesFolder:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (str(self.path),)


@pytest.mark.parametrize("protocol", [0, 2, 4])
def test_a_pickle_that_would_call_something_is_refused_and_not_run(tmp_path, file, protocol):
    file.write_bytes(pickle.dumps([1.0, MakesFolder(tmp_path / "ran")], protocol))
    with pytest.raises(InputError, match=r"mkdir.*Nothing in it was run"):
        read_numbers(file)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    "value",
    [["1"], [None], [True], [[1.0]], {"a": 1}, [1j], [float("nan")], np.array([1], dtype=object)],
    ids=repr,
)
def test_anything_but_numbers_is_refused(file, value):
    file.write_bytes(pickle.dumps(value))
    with pytest.raises(InputError, match="only numbers belong"):
        read_numbers(file)


@given(st.data())
def test_a_damaged_file_gives_numbers_or_a_message(file, data):
    whole = bytearray(pickle.dumps([0, np.float64(1.5), 2.5], data.draw(st.sampled_from([0, 4]))))
    whole[data.draw(st.integers(0, len(whole) - 1))] = data.draw(st.integers(0, 255))
    file.write_bytes(whole)
    with suppress(InputError):
        assert np.isfinite(read_numbers(file)).all()
    file.write_bytes(whole[:-2].replace(b".", b"") + b"\n")
    with pytest.raises(InputError, match=r"values\.pkl"):
        read_numbers(file)
