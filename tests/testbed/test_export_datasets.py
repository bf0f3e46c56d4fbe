"""The exports for networks, read with xarray through the NetCDF library that MATLAB also uses."""

from dataclasses import replace

import numpy as np
import pytest
import xarray

from isac.drivers import InputError
from isac.testbed import sense, track
from isac.testbed.export import export_run
from tests.benches import X_BAND, emulated

# netCDF4's import warns of NumPy's sizes, which NumPy itself declares harmless.
pytestmark = pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")

LIGHT_M_S, WAVELENGTH_M = 299_792_458, 299_792_458 / 26e9
SOURCE, START, VELOCITY = 1 + 4j, -3 + 4j, 1.2j
ROOM = {
    "snr_db": 25,
    "room": {"source_at_m": [1, 4], "wall_db": -200},
    "person": [{"route_m": [[-3, 4], [-3, 6.5]], "speed_m_s": 1.2}],
}
SITE = {"source_m": abs(SOURCE), "area_m": (-3.5, 3.5, 0, 7), "duration_s": 0.45}
CYCLE = {"repeat": False, "s_frames": 8, "c_frames": 96, "c_symbols": 2, "paths": 1}
PLANS = {
    "S-frames": {"paths": 1},
    "C-frames": CYCLE | {"scan": "sweep"},
    "dwells": {"timing": "dwell", "paths": 1},
}


def walker(time_s, carrier_hz=26e9):
    """The trunk's angle, delay and Doppler, by geometry."""

    def path_m(at_s):
        return abs(START + VELOCITY * at_s) + abs(START + VELOCITY * at_s - SOURCE) - abs(SOURCE)

    place = START + VELOCITY * time_s
    doppler_hz = (path_m(time_s - 1e-3) - path_m(time_s + 1e-3)) / 2e-3 * carrier_hz / LIGHT_M_S
    return np.degrees(np.arctan2(place.real, place.imag)), path_m(time_s) / LIGHT_M_S, doppler_hz


def exported(source, path, content, **options):
    export_run(source, path, content=content, **options)
    return xarray.load_dataset(path, engine="netcdf4")


def assert_peaks_at_the_walker(cubes):
    assert (np.diff(cubes.time) > 0).all()
    cubes = cubes.sel(time=slice(0.2, None))
    assert cubes.sizes["time"] >= 3
    peaks = cubes.power.argmax(["angle", "delay", "doppler"])
    for axis, true, most in zip(
        peaks, walker(cubes.time.values, cubes.carrier_hz), (3, 4e-9, 15), strict=True
    ):
        assert np.median(abs(cubes[axis][peaks[axis]].values - true)) < most, axis


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    made = {}

    def run(kind):
        if kind not in made:
            made[kind] = tmp_path_factory.mktemp("run")
            bench = emulated(
                X_BAND if kind == "dwells" else None, sensing=PLANS[kind], tracking=SITE
            )
            sense(bench, made[kind], scene=ROOM)
        return made[kind]

    return run


@pytest.mark.parametrize("kind", PLANS)
def test_a_walkers_cube_peaks_where_they_are_and_is_labelled(runs, tmp_path, kind):
    cubes = exported(runs(kind), tmp_path / "cube.nc", "cube")
    assert_peaks_at_the_walker(cubes)
    assert [cubes[axis].units for axis in cubes.power.dims] == ["s", "degree", "s", "Hz"]
    assert (cubes.site_source_m, cubes.emulated) == (SITE["source_m"], 1)
    labels = cubes.isel(person=0).sel(time=slice(0.2, None))
    true = walker(labels.time.values, cubes.carrier_hz)
    for name, values, most in zip(("angle", "delay", "doppler"), true, (1, 3e-10, 25), strict=True):
        np.testing.assert_allclose(labels[f"true_{name}"], values, atol=most)


@pytest.mark.parametrize("kind", PLANS)
def test_an_exported_run_gives_the_runs_own_tracks(runs, tmp_path, kind):
    export_run(runs(kind), tmp_path / "f.npz", estimates=False)
    own, again = (
        [replace(update, elapsed_s=0, warnings=()) for update in track(each)]
        for each in (runs(kind), tmp_path / "f.npz")
    )
    assert own[-1].tracks
    assert again == own


def packets(path, **more):
    """A digital array's packets, each with its own clock: a LoS, a wall and the walker."""
    rng, time_s = np.random.default_rng(0), np.arange(450) * 1e-3
    element_m, subcarrier_hz = np.arange(8) * WAVELENGTH_M / 2, np.arange(-16, 16) * 3.125e6
    angle_deg, delay_s, _ = walker(time_s)

    def wave(angle_deg, delay_s):
        across = np.outer(np.sin(np.radians(angle_deg)), element_m / WAVELENGTH_M)
        along = np.outer(delay_s, 26e9 + subcarrier_hz)
        return np.exp(-2j * np.pi * (across[:, :, None] + along[:, None]))

    csi = wave([14.0], [0.0]) + 0.3 * wave([50.0], [4e-8]) + 0.1 * wave(angle_deg, delay_s)
    csi = csi * wave([0.0], rng.uniform(0, 2e-8, 450)) + 0.01 * rng.normal(size=csi.shape)
    keys = {"carrier_hz": 26e9, "subcarrier_hz": subcarrier_hz, "element_m": element_m} | more
    np.savez(path, csi=csi, csi_time_s=time_s, **{k: v for k, v in keys.items() if v is not None})
    return path


def test_packets_give_a_cube_at_the_paths_power_and_take_labels_from_a_file(tmp_path):
    (tmp_path / "truth.csv").write_text("time_s,person,x_m,y_m\n5,ann,-3,4\n5.3,ann,-3,4.36\n")
    options = {"truth": tmp_path / "truth.csv", "truth_offset_s": -5}
    cubes = exported(packets(tmp_path / "p.npz"), tmp_path / "cube.nc", "cube", **options)
    assert_peaks_at_the_walker(cubes)
    assert float(cubes.power[-2].max()) == pytest.approx(-20, abs=1.5)
    wanted = np.where(cubes.time < 0.3, 4 + 1.2 * cubes.time, np.nan)
    np.testing.assert_allclose(cubes.true_y[:, 0], wanted)
    assert list(cubes.truth_known) == list(cubes.time < 0.3)


def test_an_array_of_unknown_geometry_gives_no_angles(tmp_path):
    cubes = exported(packets(tmp_path / "p.npz", element_m=None), tmp_path / "cube.nc", "cube")
    assert cubes.power.dims == ("time", "delay", "doppler")


def test_the_channel_has_every_frame_once_and_no_clock(tmp_path, monkeypatch):
    monkeypatch.setattr("isac.testbed.export.netcdf._PIECE_BYTES", 1)
    found = exported(packets(tmp_path / "p.npz"), tmp_path / "channel.nc", "channel")
    np.testing.assert_allclose(found.time, np.arange(450) * 1e-3)
    channel, background = (found[name].values @ [1, 1j] for name in ("channel", "background"))
    moving = channel - background[found.group_of]
    assert np.mean(abs(channel) ** 2) == pytest.approx(1.1, abs=0.05)
    assert np.mean(abs(moving) ** 2) == pytest.approx(0.01, rel=0.2)


def test_a_spectrogram_follows_the_doppler_in_utc(runs, tmp_path):
    found = exported(runs("S-frames"), tmp_path / "s.nc", "spectrogram").sel(time=slice(0.1, None))
    assert np.median(np.diff(found.time)) == pytest.approx(0.016, abs=0.002)
    assert np.median(abs(found.power.idxmax("doppler") - walker(found.time.values)[2])) < 15
    assert abs(found.utc.values[0] - np.datetime64("now")) < np.timedelta64(1, "h")


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("a.nc", {}, "give --content"),
        ("a.npz", {"content": "cube"}, "with a name in .nc"),
        ("a.nc", {"content": "cube", "stage": "c"}, "has no C-frames"),
        ("a.nc", {"content": "cube", "step_s": 16}, "step_s: 16 is out of range"),
    ],
)
def test_a_wrong_request_is_named_and_leaves_nothing(runs, tmp_path, name, options, words):
    with pytest.raises(InputError, match=words):
        export_run(runs("S-frames"), tmp_path / name, **options)
    assert not list(tmp_path.iterdir())
