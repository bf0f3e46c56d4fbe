"""How good the calibration is, on emulated boards with random errors.

    python -m experiments.benchmarks.calibration [--boards N] [TABLE...]

It prints Markdown. The first table uses N boards, and the slower ones a share of them.
"""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from threadpoolctl import threadpool_limits

from experiments.benchmarks.calibration.boards import (
    Board,
    log_errors,
    paper_bench,
    rms,
    split_bench,
)
from experiments.benchmarks.calibration.null_search import null_search
from experiments.benchmarks.calibration.rooms import furnished_table, states_table
from experiments.markdown import markdown_table
from isac.calibration import Calibration, CalibrationError, Sweep
from isac.calibration.prediction import beside, null_beam
from isac.calibration.record.calibration import steering
from isac.drivers import dwells
from isac.drivers.emulator import Scene
from isac.drivers.emulator.iio.kit import serve_kit
from isac.testbed import Result, sense
from isac.testbed.bench import BenchFile, parse_bench
from isac.testbed.sensing.calibrating import SourceKind, calibrate

SOURCE_DEG = 10.0
LONE_DEG = -27.0

_BENCHES = {"16, full": paper_bench, "8, split": split_bench}
_OFDM: dict[str, Any] = {"kind": "transmitter"}
_TONE: dict[str, Any] = {"kind": "tone", "frequency_hz": 10.43e9, "drift_hz_s": 1e5}
_KINDS: dict[str, SourceKind] = {"transmitter": "ofdm", "tone": "tone"}


def _boards(bench: BenchFile, count: int, **more: Any) -> list[tuple[int, Board]]:
    elements = bench.describe().array.elements
    return [(seed, Board.random(elements, seed, **more)) for seed in range(count)]


def _covered(scores: list[Any]) -> list[str]:
    return [f"{share:.1%}" for share in np.mean(np.abs(np.vstack(scores)) <= 2, axis=0)]


def accuracy_table(boards: int) -> str:
    """Residuals at 10 dB, and the share of errors within two stated standard deviations."""
    rows = []
    for name, make in _BENCHES.items():
        bench, residuals, elements, chains = make(), [], [], []
        for seed, board in _boards(bench, boards):
            record = calibrate(bench, SOURCE_DEG, scene=board.scene(SOURCE_DEG), seed=seed)
            residuals.append(board.residuals(record))
            of_elements, of_chain = board.scores(record)
            elements.append(of_elements)
            chains.append(of_chain)
        gain_db, phase_deg = rms(np.vstack(residuals))
        covered = (" / ".join(_covered(scores)) for scores in (elements, chains))
        rows.append([name, f"{phase_deg:.3f}°", f"{gain_db:.3f} dB", *covered])
    header = ["Elements", "Phase", "Gain", "Covered: gain / phase", "Chain: gain / phase / delay"]
    return markdown_table(header, rows)


def against_null_search(bench: BenchFile, board: Board, snr_db: float, seed: int) -> list[Any]:
    """Our phase errors and the null search's, on one tone and with as many samples."""
    scene = board.scene(0, snr_db, source={"kind": "tone"})
    record = calibrate(bench, 0, source="tone", scene=scene, seed=seed)
    assert record.quality is not None
    with bench.open(scene, seed) as devices:
        found = null_search(devices, board.response, record.quality.samples)
    used = devices.array.spec.wired.argmax(axis=0), np.arange(len(found))
    return [log_errors(each, board.response[used])[:, 1] for each in (record.response[used], found)]


def null_search_table(boards: int) -> str:
    rows = []
    for name, make in _BENCHES.items():
        bench = make()
        for snr_db in (10, 30):
            pairs = [
                against_null_search(bench, board, snr_db, seed)
                for seed, board in _boards(bench, max(boards // 10, 1))
            ]
            ours, theirs = rms(np.hstack(pairs).T)
            rows.append(
                [name, f"{snr_db} dB", f"{ours:.2f}°", f"{theirs:.2f}°", f"{ours / theirs:.3f}"]
            )
    return markdown_table(["Elements", "SNR", "Ours", "Null search", "Ratio"], rows)


def room_table(boards: int) -> str:
    """The phase residual with one echo at -10 dB, from any direction, on 25 MHz or a tone."""
    bench, rows = split_bench(), []
    cases = [(f"OFDM, {ns} ns later", ns, _OFDM) for ns in (100, 40, 20, 10, 3)]
    for name, late_ns, source in [*cases, ("Tone", 100, _TONE)]:
        residuals, noted, count = [], 0, max(boards // 10, 1)
        for seed, board in _boards(bench, count):
            aoa_deg = np.random.default_rng([seed, 1]).uniform(-70, 70)
            echo = {"aoa_deg": aoa_deg, "delay_s": late_ns * 1e-9, "power_db": -10}
            scene = board.scene(SOURCE_DEG, 10, echo, source=source)
            try:
                kind = _KINDS[source["kind"]]
                record = calibrate(bench, SOURCE_DEG, source=kind, scene=scene, seed=seed)
            except CalibrationError:
                continue
            residuals.append(board.residuals(record))
            noted += any("echo" in note for note in record.notes)
        phase = f"{rms(np.vstack(residuals))[1]:.2f}°" if residuals else ""
        rows.append([name, phase, f"{noted} of {count}", f"{count - len(residuals)} of {count}"])
    return markdown_table(["Source and echo", "Phase", "Noted in the record", "Refused"], rows)


def sensed(
    bench: BenchFile, record: Calibration, scene: Scene | None = None, seed: int = 0
) -> Result:
    with tempfile.TemporaryDirectory() as folder:
        return sense(bench, Path(folder, "run"), scene=scene, seed=seed, calibration=record)


def _on_carrier(tables: dict[str, Any], record: Calibration) -> BenchFile:
    """The served bench, tuned to the frequency at which the record was measured."""
    radio = tables["radio"] | {"carrier_hz": round(record.conditions.frequency_hz or 0, -6)}
    return parse_bench(tables | {"radio": radio}, "phaser")


def _served_null_db(board: Board, record: Calibration, null_deg: float) -> list[float]:
    """Each chain's raw power with the source in its main lobe, over that with it in the null."""
    power = []
    for aoa_deg in (beside(null_deg), null_deg):
        with serve_kit(board.scene(aoa_deg, 60)) as kit:
            bench = _on_carrier(kit.tables, record)
            with bench.open() as devices, devices.transmitting(bench.test_signal.samples("data")):
                spec = record.corrected(devices.array.spec)
                vectors = steering(spec.element_m, devices.carrier_hz, [beside(null_deg), null_deg])
                codes = spec.encode([null_beam(vectors[0], vectors[1], spec.usable)])
                (capture,) = devices.play(dwells(codes, 1 << 14))
                power.append(capture.signal(devices.receiver.spec.full_scale).var(axis=1))
    return list(10 * np.log10(power[0] / power[1]))


def phaser_table(boards: int) -> str:
    """Over libiio: calibrate, restart the emulator, and then sense a lone source and null one."""
    rows = []
    cases: list[tuple[str, dict[str, Any], dict[str, float]]] = [
        ("OFDM", _OFDM, {}),
        ("Tone, chains equally long", _TONE, {"chain_delay_s": 0.0}),
        ("Tone, chains up to 5 ns apart", _TONE, {}),
    ]
    for name, source, lengths in cases:
        seconds, errors_deg, extra, nulls_db = [], [], 0, []
        for seed, board in _boards(split_bench(), max(boards // 20, 1), **lengths):
            with serve_kit(board.scene(SOURCE_DEG, source=source), seed) as kit:
                start = time.perf_counter()
                bench, kind = parse_bench(kit.tables, "phaser"), _KINDS[source["kind"]]
                record = calibrate(bench, SOURCE_DEG, source=kind, source_m=np.inf)
                seconds.append(time.perf_counter() - start)
            with serve_kit(board.scene(LONE_DEG), seed + 1) as kit:
                paths = sensed(_on_carrier(kit.tables, record), record).paths
            errors_deg.append(abs((paths[0].aoa_deg or 0) - LONE_DEG))
            extra += len(paths) - 1
            nulls_db += _served_null_db(board, record, LONE_DEG)
        nulls = f"{np.median(nulls_db):.1f} / {min(nulls_db):.1f} dB"
        rows.append([name, f"{max(seconds):.1f} s", f"{max(errors_deg):.2f}°", str(extra), nulls])
    header = ["Source", "Longest", "Worst angle error", "Other paths", "Null: median / least"]
    return markdown_table(header, rows)


def turntable_table(boards: int) -> str:
    """The rms error of a lone source's sensed angle, with -20 dB of coupling at any phase."""
    rows = []
    for name, make in _BENCHES.items():
        bench, errors_deg = make(), []
        for seed in range(max(boards // 20, 1)):
            rng = np.random.default_rng([seed, 2])
            coupling = {"coupling_db": -20, "coupling_phase_deg": rng.uniform(-180, 180)}
            board = Board.random(bench.describe().array.elements, seed, **coupling)
            scene = board.scene(SOURCE_DEG)
            record = calibrate(bench, SOURCE_DEG, sweep=Sweep(), scene=scene, seed=seed)
            both = (record.model_copy(update={"turntable": None}), record)
            for aoa_deg in rng.uniform(-55, 55, 2).tolist():
                lone, noise = board.scene(aoa_deg), int(rng.integers(1 << 30))
                found = (sensed(bench, each, lone, noise).paths[0] for each in both)
                errors_deg.append([(path.aoa_deg or 0) - aoa_deg for path in found])
        without, with_table = rms(np.array(errors_deg))
        rows.append([name, f"{without:.3f}°", f"{with_table:.3f}°", f"{with_table / without:.2f}"])
    return markdown_table(["Elements", "Elements only", "With the turntable", "Ratio"], rows)


TABLES: dict[str, Callable[[int], str]] = {
    "accuracy": accuracy_table,
    "null-search": null_search_table,
    "room": room_table,
    "furnished": furnished_table,
    "states": states_table,
    "phaser": phaser_table,
    "turntable": turntable_table,
}


def main(
    tables: Annotated[list[str] | None, typer.Argument(help=f"Of {', '.join(TABLES)}.")] = None,
    boards: Annotated[int, typer.Option(min=1, help="For the accuracy table.")] = 200,
) -> None:
    """Measure the calibration on emulated boards."""
    if unknown := set(tables or ()) - TABLES.keys():
        raise typer.BadParameter(f"there is no {unknown.pop()!r}; choose from {', '.join(TABLES)}")
    with threadpool_limits(1):
        for name in tables or TABLES:
            print(f"{name}\n\n{TABLES[name](boards)}", flush=True)


if __name__ == "__main__":
    typer.run(main)
