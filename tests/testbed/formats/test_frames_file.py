import os
import tracemalloc
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from isac.drivers.support.errors import InputError
from isac.testbed import estimate
from isac.testbed.analysis.windows import windows
from isac.testbed.estimator import SteeringTable
from isac.testbed.estimator.methods import drop_non_finite
from isac.testbed.formats.frames_file import long_file, read_frames, write_frames
from isac.testbed.formats.frames_file.container import open_container

SAMPLES = Path(__file__).parents[2] / "samples"


def keys(n=4, k=3, p=5, m=2, f=6, s=2):
    rng = np.random.default_rng(0)

    def noise(*shape):
        return rng.normal(size=shape) + 1j * rng.normal(size=shape)

    return {
        "carrier_hz": 26e9,
        "subcarrier_hz": np.arange(k) * 1e6,
        "element_m": np.arange(n) * 0.005,
        "symbol_s": 1e-6,
        "s_symbols": noise(p, m, 2, k).astype(np.complex64),
        "s_weights": noise(p, m, 2, n),
        "s_time_s": np.arange(p * m).reshape(p, m) * 1e-3,
        "c_symbols": noise(f, s, 2, k),
        "c_weights": noise(f, 2, n),
        "c_time_s": np.arange(f) * 1e-3,
        "c_burst": np.arange(f) // 2,
    }


def as_matlab(value):
    """At least two axes, no trailing singletons beyond them, and no integers."""
    value = np.atleast_2d(value * 1.0)
    while value.ndim > 2 and value.shape[-1] == 1:
        value = value[..., 0]
    return value


def save_npz(path, arrays):
    with path.open("wb") as file:
        np.savez(file, **arrays)


def save_v5(path, arrays):
    scipy.io.savemat(path, {k: as_matlab(v) for k, v in arrays.items()}, do_compression=True)


def save_v5_struct(path, arrays):
    scipy.io.savemat(path, {"frames": {k: as_matlab(v) for k, v in arrays.items()}})


def save_v73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for key, value in arrays.items():
            stored = as_matlab(value).T
            if np.iscomplexobj(stored):
                stored = np.rec.fromarrays([stored.real, stored.imag], names="real,imag")
            file.create_dataset(key, data=stored).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


SAVERS = [save_npz, save_v5, save_v5_struct, save_v73]


def assert_holds(frames, arrays):
    for key, value in arrays.items():
        assert np.shape(getattr(frames, key)) == np.shape(value), key
        np.testing.assert_array_equal(getattr(frames, key), value)


@pytest.fixture
def frames(tmp_path):
    save_npz(tmp_path / "source.npz", keys())
    return read_frames(tmp_path / "source.npz")


@pytest.mark.parametrize("save", SAVERS)
@settings(max_examples=20)
@given(sizes=st.tuples(*[st.integers(1, 3)] * 6))
def test_every_container_and_shape_reads_the_same(tmp_path_factory, save, sizes):
    path = tmp_path_factory.mktemp("frames") / "frames.mat"
    save(path, keys(*sizes))
    assert_holds(read_frames(path), keys(*sizes))


@given(sizes=st.tuples(*[st.integers(1, 3)] * 6), shared=st.booleans())
def test_squeezed_axes_are_restored(tmp_path_factory, sizes, shared):
    path, arrays = tmp_path_factory.getbasetemp() / "squeezed.npz", keys(*sizes)
    stored = dict(arrays)
    # Squeezed, the weights of many frames of one slot are those of one frame of many slots.
    if shared or arrays["s_weights"].shape[1] == 1:
        stored["s_weights"] = arrays["s_weights"][0]
        arrays["s_weights"] = np.broadcast_to(stored["s_weights"], arrays["s_weights"].shape)
    save_npz(path, {key: np.squeeze(value) for key, value in stored.items()})
    assert_holds(read_frames(path), arrays)


def test_columns_capitals_byte_order_and_extra_keys_do_not_matter(tmp_path):
    arrays = keys()
    arrays["Carrier_Hz"] = int(arrays.pop("carrier_hz"))
    arrays["c_time_s"] = arrays["c_time_s"][:, None].astype(">f8")
    arrays |= {"steering": "to the left", "format_version": 7}
    arrays["notes"] = np.array({"never": "loaded"}, dtype=object)
    save_npz(tmp_path / "f.npz", arrays)
    assert_holds(read_frames(tmp_path / "f.npz"), keys())


def test_an_empty_matrix_means_absent(tmp_path):
    scipy.io.savemat(tmp_path / "f.mat", keys() | {"element_m": np.zeros((0, 0))})
    assert read_frames(tmp_path / "f.mat").element_m is None


@pytest.fixture
def from_matlab():
    """Files that MATLAB itself wrote, on machines of both byte orders."""
    folder = Path(scipy.io.__file__).parent / "matlab" / "tests" / "data"
    if not folder.is_dir():
        pytest.skip("SciPy was installed without its test data")
    return folder


def read_arrays(path, wanted):
    with open_container(path, wanted) as container:
        others = [name for name in container.scope if name not in wanted]
        return {key: container.numbers(key).load() for key in wanted}, others


def test_matlabs_own_hdf5(from_matlab):
    arrays, _ = read_arrays(from_matlab / "testhdf5_7.4_GLNX86.mat", ["testdouble"])
    np.testing.assert_allclose(arrays["testdouble"], [np.arange(9) * np.pi / 4])


@pytest.mark.parametrize("release", ["6.1_SOL2", "6.5.1_GLNX86", "7.4_GLNX86"])
def test_matlabs_own_version_5(from_matlab, release):
    for key in ("testcomplex", "test3dmatrix", "testminus"):
        path = from_matlab / f"{key}_{release}.mat"
        arrays, _ = read_arrays(path, [key])
        np.testing.assert_array_equal(arrays[key], scipy.io.loadmat(path)[key])
    path = from_matlab / f"teststruct_{release}.mat"
    arrays, others = read_arrays(path, ["doublefield"])
    np.testing.assert_allclose(arrays["doublefield"], [[2**0.5, np.e, np.pi]])
    assert others == ["stringfield", "complexfield"]


@pytest.mark.parametrize("save", [save_npz, save_v5, save_v5_struct])
@settings(max_examples=150)
@given(place=st.integers(0, 10_000), byte=st.integers(0, 255))
def test_a_damaged_byte_gives_frames_or_a_message(tmp_path_factory, save, place, byte):
    path = tmp_path_factory.getbasetemp() / "damaged.mat"
    save(path, keys(2, 2, 1, 1, 1, 1))
    content = bytearray(path.read_bytes())
    content[place % len(content)] = byte
    path.write_bytes(content)
    try:
        outcome = type(read_frames(path)).__name__
    except InputError as error:
        outcome = str(error).partition(":")[0]
    assert outcome in ("Frames", str(path))


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".MAT"])
def test_round_trip_with_a_steering_table(frames, tmp_path, suffix):
    table = SteeringTable(np.linspace(-60, 60, 5), np.full((5, 4), 1j))
    write_frames(replace(frames, steering=table), tmp_path / "new" / f"f{suffix}")
    back = read_frames(tmp_path / "new" / f"f{suffix}")
    assert_holds(back, keys())
    np.testing.assert_array_equal(back.steering.response, table.response)
    assert [path.name for path in (tmp_path / "new").iterdir()] == [f"f{suffix}"]


@pytest.mark.parametrize("name", ["frames-v1.npz", "frames-v1.mat"])
def test_stored_samples_still_read(name):
    assert_holds(read_frames(SAMPLES / name), keys())


@pytest.mark.parametrize("hard_links", [True, False])
def test_nothing_is_overwritten(frames, tmp_path, monkeypatch, hard_links):
    def refuse(*_):
        raise PermissionError

    if not hard_links:
        monkeypatch.setattr(os, "link", refuse)
    write_frames(frames, tmp_path / "f.npz")
    with pytest.raises(InputError, match="already exists"):
        write_frames(replace(frames, carrier_hz=1e9), tmp_path / "f.npz")
    assert_holds(read_frames(tmp_path / "f.npz"), keys())
    assert {path.name for path in tmp_path.iterdir()} == {"f.npz", "source.npz"}


@pytest.mark.parametrize(("name", "words"), [("f.csv", ".npz or"), ("source.npz/f.npz", "writt")])
def test_bad_destinations(frames, tmp_path, name, words):
    with pytest.raises(InputError, match=words):
        write_frames(frames, tmp_path / name)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"carrier_hz": 26.0}, "carrier_hz: .*26e9"),
        ({"carrier_hz": None}, "carrier_hz: missing"),
        ({"carrier_hz": [1e9, 2e9]}, "carrier_hz: .*one number"),
        ({"carrier_hz": "26e9"}, "carrier_hz: .*not numbers"),
        ({"c_time_s": None, "c_times": np.zeros(6)}, "c_time_s: missing.*'c_times'"),
        ({"c_symbols": None, "c_symbol": np.zeros(6)}, "c_symbols: missing.*'c_symbol'"),
        ({"c_symbols": np.ones((6, 5, 3))}, r"c_symbols: has shape \(6, 5, 3\)"),
        ({"s_symbols": np.ones((2, 2, 3))}, r"s_symbols: has shape \(2, 2, 3\)"),
        ({"c_symbols": np.full((6, 2, 2, 3), np.nan)}, "c_symbols: .*non-finite"),
        ({"c_symbols": np.array([{}], dtype=object)}, "c_symbols: .*pickled"),
        ({"c_time_s": np.ones(6) * 1j}, "c_time_s: is complex"),
        ({"c_burst": np.full(6, 0.5)}, "c_burst: .*whole"),
        ({"element_m": np.arange(4) * 5.0}, "element_m: .*millimetres"),
        ({"subcarrier_hz": np.arange(3)}, "subcarrier_hz: .*hertz"),
        ({"steering_deg": np.arange(5), "steering": []}, "steering: missing"),
        ({"isac_format": 2}, "isac_format: is 2, .*upgrade"),
        ({"c_time_s": np.float32(1.7e9 + np.arange(6))}, "c_time_s: is float32.* 1.3e.02 s"),
    ],
)
def test_bad_fields_are_named(tmp_path, change, words):
    save_npz(tmp_path / "bad.npz", {k: v for k, v in (keys() | change).items() if v is not None})
    with pytest.raises(InputError, match=rf"bad\.npz: {words}"):
        read_frames(tmp_path / "bad.npz")


def test_a_cell_array_is_named(tmp_path):
    scipy.io.savemat(tmp_path / "f.mat", keys() | {"c_time_s": np.array([1, "a"], dtype=object)})
    with pytest.raises(InputError, match="c_time_s: is a MATLAB cell"):
        read_frames(tmp_path / "f.mat")


@pytest.mark.parametrize(
    ("content", "words"),
    [(b"", "empty"), (b"\x80\x04.", "pickle"), (b"\x93NUMPY", "savez"), (b"a,b", "not an .npz")],
)
def test_other_kinds_of_file_are_named(tmp_path, content, words):
    (tmp_path / "f.npz").write_bytes(content)
    with pytest.raises(InputError, match=words):
        read_frames(tmp_path / "f.npz")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"gone\.npz: cannot be read: No such file"):
        read_frames(tmp_path / "gone.npz")


@pytest.mark.parametrize("save", SAVERS)
def test_a_cut_file_is_never_read(tmp_path, save):
    path = tmp_path / "cut.mat"
    save(path, keys())
    whole = path.read_bytes()
    for share in (0.2, 0.5, 0.8, 0.995):
        path.write_bytes(whole[: int(share * len(whole))])
        with pytest.raises(InputError, match=r"cut\.mat: .*cut short"):
            read_frames(path)


def test_a_huge_array_is_refused_unread(tmp_path):
    save_v73(tmp_path / "f.mat", {"carrier_hz": 26e9, "subcarrier_hz": np.arange(32) * 1e6})
    with h5py.File(tmp_path / "f.mat", "r+") as file:
        file.create_dataset("c_symbols", (32, 2, 32, 10**9), "f4", chunks=True)
    with pytest.raises(InputError, match=r"c_symbols: would swell"):
        read_frames(tmp_path / "f.mat")


@pytest.mark.parametrize("save", SAVERS)
@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)])
def test_a_long_file_gives_the_same_windows_in_pieces(tmp_path, monkeypatch, save, order):
    monkeypatch.setattr(long_file, "_BLOCK_VALUES", 3 * 12)
    arrays = keys(f=50)
    arrays["c_symbols"][[3, 20], 1] = np.nan
    arrays["c_time_s"] = arrays["c_time_s"][order]
    save(tmp_path / "f.mat", arrays)

    def cut(frames):
        frames, warnings = drop_non_finite(frames)
        assert "dropped 2 of 50" in warnings[0]
        return [window.frames for window in windows([(frames, None)], 0.011)]

    with long_file.open_long_file(tmp_path / "f.mat") as file:
        assert file.outline.c_symbols.shape[1] == (1 if order == slice(None) else 2)
        for piece, whole in zip(
            cut(file.outline), cut(read_frames(tmp_path / "f.mat")), strict=True
        ):
            assert file.fill(piece).arrays().keys() == whole.arrays().keys()
            assert_holds(file.fill(piece), whole.arrays())


def test_a_long_file_is_never_in_memory_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(long_file, "_BLOCK_VALUES", 1 << 12)
    arrays = keys(f=400, s=32, k=16)
    save_npz(tmp_path / "f.npz", arrays)
    tracemalloc.start()
    with long_file.open_long_file(tmp_path / "f.npz") as file:
        count = sum(len(file.fill(w.frames).c_symbols) for w in windows([(file.outline, 0)], 0.01))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 400
    assert peak < arrays["c_symbols"].nbytes / 4


def test_a_long_files_fault_is_named_by_its_true_shape(tmp_path):
    save_npz(tmp_path / "f.npz", keys() | {"c_symbols": np.ones((6, 5, 2, 9))})
    with pytest.raises(InputError, match=r"\(6, 5, 2, 9\)"):
        next(estimate(tmp_path / "f.npz", window_s=1))


def test_other_peoples_files(shared_data):
    reference = read_frames(shared_data / "reference" / "case1_24el_10db.mat")
    assert reference.s_weights.shape == (50, 12, 2, 24)
    assert read_frames(shared_data / "walk" / "receiver1.npz").manifold is None
