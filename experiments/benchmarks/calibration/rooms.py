"""The calibration benchmark's tables on furnished rooms, rough phase states and error bars."""

import numpy as np

from experiments.benchmarks.calibration.boards import Board, rms, split_bench
from experiments.markdown import markdown_table
from isac.calibration import Calibration, CalibrationError
from isac.calibration.prediction import beside, null_beam
from isac.calibration.record.calibration import steering
from isac.calibration.sources.readings import Real
from isac.drivers.emulator.elements import RealElements
from isac.drivers.interface.array import ArraySpec
from isac.testbed.sensing.calibrating import calibrate

BAND_HZ = (10.0e9, 10.5e9)
ROUGH = {"phase_state_error_deg": 3.0, "phase_state_error_db": 0.5, "gain_phase_deg_per_db": 0.5}

_CARRIER_HZ = 10.25e9
_SOURCE_M = 2.0


def furnished_table(boards: int) -> str:
    """Phase residuals in furnished rooms, on boards whose elements have slopes and delays."""
    bench, rows, count = split_bench(), [], max(boards // 4, 1)
    for name, band_hz in (("One carrier", None), ("10.0 to 10.5 GHz", BAND_HZ)):
        centre_deg, edge_deg, covered, noted = [], [], [], 0
        for seed in range(count):
            board = Board.sloping(8, seed)
            scene, aoa_deg = board.room(seed, distance_m=_SOURCE_M)
            try:
                record = calibrate(
                    bench, aoa_deg, source_m=_SOURCE_M, band_hz=band_hz, scene=scene, seed=seed
                )
            except CalibrationError:
                continue
            centre_deg.append(rms(board.residuals(record))[1])
            edge_deg.append(rms(board.at(BAND_HZ[0]).residuals(record.at(BAND_HZ[0])))[1])
            covered.append(np.abs(board.scores(record)[0]) <= 2)
            noted += any("echo" in note for note in record.notes)
        spreads = (np.quantile(each, [0.5, 0.9]) for each in (centre_deg, edge_deg))
        rows.append(
            [
                name,
                *("{:.2f}° / {:.2f}°".format(*spread) for spread in spreads),
                "{:.1%} / {:.1%}".format(*np.mean(np.vstack(covered), axis=0)),
                f"{noted} of {count}",
                str(count - len(covered)),
            ]
        )
    header = ["Hops", "Median / 90 %", "At 10.0 GHz", "Covered: gain / phase", "Noted", "Refused"]
    return markdown_table(header, rows)


def true_null_depths_db(board: Board, record: Calibration, spec: ArraySpec) -> Real:
    """Each chain's nulls across ±60°, through the weights that the board really applies."""
    believed, real = record.corrected(spec), RealElements(board.errors, spec.elements)
    everywhere = steering(spec.element_m, _CARRIER_HZ, np.arange(-90.0, 91.0))
    depths = []
    for null_deg in np.arange(-60.0, 61.0, 2.0).tolist():
        wanted, unwanted = steering(spec.element_m, _CARRIER_HZ, [beside(null_deg), null_deg])
        codes = believed.encode([null_beam(wanted, unwanted, believed.usable)])
        factors = real.applied(spec.weights(codes)[0], _CARRIER_HZ).conj() * board.response
        depths.append(np.abs(factors @ everywhere.T).max(axis=1) / np.abs(factors @ unwanted))
    return np.asarray(20 * np.log10(np.ravel(depths)))


def without_states(record: Calibration) -> Calibration:
    return record.model_copy(update={"shifters": None})


def states_table(boards: int) -> str:
    """Median null depths on rough shifters, with the same elements and with and without states."""
    bench, rows = split_bench(), []
    spec = bench.describe().array
    for snr_db in (10, 20):
        depths = []
        for seed in range(max(boards // 40, 1)):
            board = Board.random(8, seed, board_seed=seed, **ROUGH)
            record = calibrate(bench, 10, scene=board.scene(10, snr_db), seed=seed)
            depths.append(
                [true_null_depths_db(board, r, spec) for r in (without_states(record), record)]
            )
        without_db, with_db = np.median(depths, axis=(0, 2))
        rows.append([f"{snr_db} dB", f"{without_db:.1f} dB", f"{with_db:.1f} dB"])
    return markdown_table(["SNR", "Elements only", "With the states"], rows)
