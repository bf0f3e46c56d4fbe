import csv

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

from experiments.benchmarks.calibration.boards import Board, split_bench
from isac.calibration.pattern.beams import Beam
from isac.calibration.pattern.figures import Lobes
from isac.drivers import InputError
from isac.drivers.emulator import Scene
from isac.drivers.emulator.bench_out import bench_text
from isac.drivers.emulator.iio.kit import serve_kit
from isac.drivers.emulator.turntable.table import EmulatedTurntable
from isac.testbed import calibrate
from isac.testbed.cli import main
from isac.testbed.sensing.calibrating import measure_pattern

SETUP = split_bench()
SPACING = 0.014 * 10.25e9 / 299_792_458
COARSE = {"span_deg": 36, "step_deg": 3}


def uniform(count, steered_deg=0):
    """The half-power width and first sidelobe of sin(N x) / (N sin x)."""

    def factor(x):
        return (np.sin(count * x) / (count * np.sin(x))) ** 2

    half = brentq(lambda x: factor(x) - 0.5, 1e-6, np.pi / count) / (np.pi * SPACING)
    lobe = minimize_scalar(lambda x: -factor(x), bounds=np.array([1, 2]) * np.pi / count)
    edges = np.arcsin(np.sin(np.radians(steered_deg)) + np.array([-half, half]))
    return np.degrees(np.ptp(edges)), 10 * np.log10(-lobe.fun)


def test_a_turned_cut_matches_the_closed_forms():
    board = Board.random(8, seed=2)
    scene = board.scene(25, 20)
    record = calibrate(SETUP, 25, scene=scene)
    beams = ["0", "5,null=-16.4", "0,chain=1"]
    cut = measure_pattern(SETUP, 25, beams, calibration=record, scene=scene, **COARSE)
    (plain, _), (nulled, predicted), (half, _) = (trace.figures for trace in cut.traces)
    assert cut.turned
    assert (plain.beamwidth_deg, plain.first_sidelobe_db) == pytest.approx(uniform(8), abs=0.3)
    assert plain.pointing_error_deg == pytest.approx(0, abs=0.1)
    assert half.beamwidth_deg == pytest.approx(uniform(4)[0], abs=0.4)
    assert nulled.null_depth_db == pytest.approx(predicted.null_depth_db, abs=3)
    assert nulled.null_depth_db > 35
    for trace in cut.traces:
        assert 10 ** (trace.measured_db / 20) == pytest.approx(
            10 ** (trace.predicted_db / 20), abs=0.01
        )


@pytest.mark.parametrize("scan", [False, True], ids=["turned", "scanned"])
def test_a_phase_slope_shows_as_a_pointing_error(scan):
    slope_deg = (360 * SPACING * np.sin(np.radians(3)) * np.arange(8)).tolist()
    scene = Scene(
        path=[{"aoa_deg": 0}], array={"element_phase_deg": slope_deg}, source={"kind": "tone"}
    )
    cut = measure_pattern(SETUP, 0, scan=scan, source="tone", scene=scene, span_deg=15, step_deg=3)
    measured, predicted = cut.traces[0].figures
    assert measured.pointing_error_deg == pytest.approx(3, abs=0.1)
    assert predicted.pointing_error_deg == pytest.approx(0, abs=0.05)
    assert measured.first_sidelobe_db is None


@pytest.mark.parametrize("scan", [False, True], ids=["turned", "scanned"])
@pytest.mark.parametrize("step_deg", [10, 2.3])
def test_the_step_sets_neither_the_nulls_depth_nor_the_lobes(scan, step_deg):
    array = {"element_gain_db": [20 * np.log10(1.08)] + [0] * 7}
    scene = Scene(snr_db=30, path=[{"aoa_deg": 0}], array=array)
    cut = measure_pattern(SETUP, 0, scan=scan, scene=scene, span_deg=25, step_deg=step_deg)
    measured, _ = cut.traces[0].figures
    aoa = np.radians(np.arange(10, 20, 0.001))
    turns = np.exp(2j * np.pi * SPACING * np.outer(np.sin(aoa), np.arange(8)))
    depth_db = -20 * np.log10(abs(turns.sum(axis=1) + 0.08).min() / 8.08)
    assert measured.null_depth_db == pytest.approx(depth_db, abs=3 if scan else 1)
    assert measured.beamwidth_deg == pytest.approx(uniform(8)[0], abs=0.3)


def test_a_null_that_a_coarse_turntable_cannot_reach_is_unknown(monkeypatch):
    move = EmulatedTurntable.move
    monkeypatch.setattr(EmulatedTurntable, "move", lambda table, to: move(table, round(to)))
    scene = Scene(snr_db=30, path=[{"aoa_deg": 0}])
    cut = measure_pattern(SETUP, 0, scene=scene, span_deg=21, step_deg=3)
    assert cut.traces[0].figures[0].null_depth_db is None
    assert "its bottom was not reached" in cut.warnings[0]


def test_a_scan_over_the_wire_matches_the_closed_forms(tmp_path, capsys):
    line = (
        f"pattern {tmp_path}/kit.toml --source-deg 10 --source-m inf --span-deg 36 --step-deg 3 "
        f"--out {tmp_path}"
    )
    with serve_kit(Scene(snr_db=20, path=[{"aoa_deg": 10}])) as kit:
        (tmp_path / "kit.toml").write_text(bench_text(kit.tables))
        for status in (0, 1):
            with pytest.raises(SystemExit, match=str(status)):
                main(line.split())
    assert "already holds pattern.csv" in capsys.readouterr().err

    def rows(name):
        return list(csv.DictReader((tmp_path / name).read_text("utf-8-sig").splitlines()))

    measured, _ = rows("figures.csv")
    found = [float(measured[key]) for key in ("beamwidth_deg", "first_sidelobe_db")]
    assert found == pytest.approx(uniform(8, 10), abs=0.3)
    peak = max(rows("pattern.csv"), key=lambda row: float(row["measured_db"]))
    assert (peak["beam"], peak["aoa_deg"]) == ("steered to 10°", "9.0")
    assert f"{found[0]:.2f}°" in (tmp_path / "pattern.html").read_text()


def test_a_taper_has_its_sidelobes_and_a_grating_lobe_is_not_the_main_one():
    spec, aoa_deg = SETUP.describe().array, np.arange(-89.0, 90)
    for text, carrier_hz, highest_db in (("0,sidelobes=30", 10.25e9, -30), ("20", 26e9, 0)):
        beam = Beam.parse(text)
        turns = np.outer(np.sin(np.radians(aoa_deg)), spec.element_m) * carrier_hz / 299_792_458
        output = np.exp(-2j * np.pi * turns) @ beam.weights(spec, carrier_hz).sum(axis=0).conj()
        figures = Lobes.of(beam, aoa_deg, 20 * np.log10(abs(output) + 1e-9)).figures
        assert figures.pointing_error_deg == pytest.approx(0, abs=0.05)
        assert figures.highest_sidelobe_db == pytest.approx(highest_db, abs=0.1)


@pytest.mark.parametrize(
    ("beam", "words"),
    [
        ("20,5", "cannot be read"),
        ("0,chain=2", "cannot be read"),
        ("nan", "between -90 and 90"),
        ("10,null=10", "on the beam itself"),
        ("0,chain=0,null=10,null=20,null=30,null=40", "so many nulls"),
    ],
)
def test_a_beam_that_cannot_be_made_is_refused_before_anything_is_sent(beam, words):
    stages = []
    with pytest.raises(InputError, match=words):
        measure_pattern(SETUP, 0, [beam], progress=stages.append)
    assert stages == []
