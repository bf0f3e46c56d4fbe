"""Paths through time, against closed forms and against Sionna RT's own channel."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from isac.drivers import InputError
from isac.drivers.emulator import load_scene
from isac.drivers.emulator.physics.emission import Emission
from isac.drivers.emulator.physics.world import Switch, World
from isac.testbed import sense
from isac.testbed.formats.results import read_results
from isac.testbed.formats.run_folder import RESULTS, read_truth
from isac.testbed.report.truth import path_errors

RATE, CARRIER, N = 200e6, 26e9, 8
ELEMENT_M = np.arange(N) * 299_792_458 / CARRIER / 2
BINS = np.array([-24, 0, 24])
KEYS = ("time_s", "aoa_deg", "delay_s", "doppler_hz", "power_db", "phase_deg")
HEAD = ",".join(KEYS) + "\n"
SIONNA = Path(__file__).with_name("sionna")


def columns(*rows):
    return dict(zip(KEYS, np.transpose(rows), strict=True))


def channel(traced_paths, times_s):
    """At the first and last element, ``(times, 2, BINS)``. The times are whole periods."""
    tables = {"snr_db": 100, "clock": {"synchronised": True}, "traced_paths": traced_paths}
    world = World(load_scene(tables), ELEMENT_M, 0, CARRIER)
    tones = np.exp(2j * np.pi * np.outer(np.arange(64), BINS) / 64)
    world.emission, ends = Emission(tones.sum(axis=1), RATE, CARRIER), np.eye(N)[[0, -1]]
    heard = [world.receive(time_s, 64, RATE, CARRIER, [Switch(0, ends)]) for time_s in times_s]
    return np.array(heard) @ tones.conj()


def error_db(heard, wanted):
    scaled = wanted * np.linalg.norm(heard) / np.linalg.norm(wanted)
    return 20 * np.log10(np.linalg.norm(heard - scaled) / np.linalg.norm(heard))


def test_a_path_appears_keeps_its_phase_from_time_to_time_and_vanishes():
    los = [(t, 0, 40e-9, 0, -80, 0) for t in (0.008, 0.016, 0.024, 0.032)]
    mover = [(t, 30, 60e-9, 310, -86, 360 * 310 * t) for t in (0.024, 0.016)]
    time_s = np.array([0, 0.008, 0.012, 0.016, 0.0184, 0.024, 0.0304, 0.04])
    heard = channel(columns(*mover, *los, (0.008, 140, 0, 0, -70, 0)), time_s)
    share = np.array([0, 0, 0.5, 1, 1, 1, 0.2, 0]) * 10 ** (-6 / 20)
    turns = 310 * time_s[:, None, None] - [[0], [7 / 4]] - BINS * RATE / 64 * 20e-9
    assert error_db(heard, 1 + share[:, None, None] * np.exp(2j * np.pi * turns)) < -60


def test_the_manuals_recipe_gives_the_channel_of_sionnas_own_array():
    """Sionna RT 2.2 made both files. It traced the channel anew, at times between the table's."""
    time_s, _, _, real, imaginary = np.loadtxt(SIONNA / "channel.csv", delimiter=",", skiprows=1).T
    los_s = np.loadtxt(SIONNA / "street.csv", delimiter=",", skiprows=1)
    los_s = los_s[los_s[:, 0] == 0, 2].min()
    time_s = time_s[::6]
    wanted = (real + 1j * imaginary).reshape(-1, 2, 3)
    wanted *= np.exp(2j * np.pi * BINS * RATE / 64 * (time_s[:, None, None] + los_s))
    assert error_db(channel(SIONNA / "street.csv", time_s), wanted) < -33


def test_a_run_keeps_the_table_and_is_compared_with_the_paths_of_its_time(tmp_path):
    rows = "0;10;5e-8;0;-85;0\n0;-30;1,5e-7;400;-95;0\n9;10;5e-8;0;-85;0\n9;50;9e-8;-80;-90;0\n"
    (tmp_path / "car.csv").write_text("Traced\n" + HEAD.upper().replace(",", ";") + rows)
    (tmp_path / "car.toml").write_text('snr_db = 20\ntraced_paths = "car.csv"')
    sense("emulator", tmp_path / "run", scene=tmp_path / "car.toml")
    (tmp_path / "car.csv").unlink()
    truth, (result,) = read_truth(tmp_path / "run"), read_results(tmp_path / "run" / RESULTS)
    errors, missed = path_errors(truth, result, 0)
    assert (errors.shape, missed) == ((2, 3), 0)
    assert abs(errors).max() < 0.5
    errors, missed = path_errors(truth, replace(result, start_s=8, end_s=9), 0)
    assert (np.isnan(errors[:, 0]).tolist(), missed) == ([False, True], 1)


@pytest.mark.parametrize(
    ("table", "more", "message"),
    [
        (
            HEAD.replace("delay_s", "delay_ns") + "0,0,50,0,0,0",
            "",
            "car.csv: has no column delay_s",
        ),
        (HEAD + "0,0,50,0,0,0", "", "delay_s: 50, in row 1, is not from"),
        (HEAD + "0,0,0,0,nan,0", "", "line 2: power_db: 'nan' is not a number"),
        (HEAD + "0,120,0,0,0,0", "", "at the first time, give a path from -90 to 90"),
        (HEAD, "", "give 1 to 500,000 rows"),
        (HEAD + "0,0,0,0,0,0", "[[path]]\naoa_deg = 0", "it gives all the paths"),
    ],
)
def test_a_wrong_table_is_refused_with_its_fix(tmp_path, table, more, message):
    (tmp_path / "car.csv").write_text(table)
    (tmp_path / "car.toml").write_text(f'traced_paths = "car.csv"\n{more}')
    with pytest.raises(InputError, match=f"car.toml: traced_paths: .*{message}"):
        load_scene(tmp_path / "car.toml")
