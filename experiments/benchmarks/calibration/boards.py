"""Emulated boards with random errors, and a calibration's errors against that truth."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from isac.calibration import Calibration
from isac.calibration.sources.readings import Real
from isac.drivers.emulator import Scene
from isac.drivers.emulator.physics.scene import ArrayErrors
from isac.drivers.interface.array import Complex
from isac.testbed.bench import BenchFile, parse_bench

_TO_DB_AND_DEG = np.array([20 / np.log(10), 180 / np.pi])


def paper_bench(**array: Any) -> BenchFile:
    """16 fully connected elements at 26 GHz, with 100 MHz of OFDM, on a turntable."""
    tables = {"array": {"driver": "emulator", **array}, "positioner": {"driver": "emulator"}}
    return parse_bench(tables, "paper")


def split_bench(**tables: dict[str, Any]) -> BenchFile:
    """A Phaser's geometry, phase steps and waveform, in process, on a turntable."""
    defaults: dict[str, dict[str, Any]] = {
        "radio": {"carrier_hz": 10.25e9, "sample_rate_hz": 30.72e6},
        "array": {"driver": "emulator", "elements": 8, "wiring": "split"}
        | {"spacing_m": 0.014, "phase_bits": 7, "timing": "host"},
        "waveform": {"prefix": 16, "subcarriers": 52, "empty_centre": 1},
        "positioner": {"driver": "emulator"},
    }
    names = defaults.keys() | tables.keys()
    return parse_bench({n: defaults.get(n, {}) | tables.get(n, {}) for n in names}, "split")


@dataclass(frozen=True)
class Board:
    errors: ArrayErrors

    @classmethod
    def random(cls, elements: int, seed: int, **more: Any) -> Self:
        """Any phase and ±3 dB on each element and between the chains, and ±5 ns between those."""
        rng = np.random.default_rng(seed)
        drawn = {
            "element_phase_deg": rng.uniform(-180, 180, elements).tolist(),
            "element_gain_db": rng.uniform(-3, 3, elements).tolist(),
            "chain_phase_deg": rng.uniform(-180, 180),
            "chain_gain_db": rng.uniform(-3, 3),
            "chain_delay_s": rng.uniform(-5e-9, 5e-9),
        }
        return cls(ArrayErrors.model_validate(drawn | more))

    @classmethod
    def sloping(cls, elements: int, seed: int, reference_hz: float = 10.25e9, **more: Any) -> Self:
        """A random board whose elements also differ by 30 ps and 1 dB/GHz, rms."""
        rng = np.random.default_rng([seed, 4])
        slopes = {
            "element_delay_s": rng.normal(0, 30e-12, elements).tolist(),
            "element_gain_slope_db_per_ghz": rng.normal(0, 1, elements).tolist(),
        }
        return cls.random(elements, seed, reference_hz=reference_hz, **slopes | more)

    def scene(self, aoa_deg: float, snr_db: float = 10, *echoes: Any, **tables: Any) -> Scene:
        paths = [{"aoa_deg": aoa_deg}, *echoes]
        return Scene.model_validate(
            {"snr_db": snr_db, "path": paths, "array": self.errors} | tables
        )

    def room(self, seed: int, snr_db: float = 10, distance_m: float = 2.0) -> tuple[Scene, float]:
        """A furnished room of 7 × 7 m, and the angle of its source, which is within ±30°."""
        aoa = np.radians(np.random.default_rng([seed, 3]).uniform(-30, 30))
        room: dict[str, Any] = {"source_at_m": [distance_m * np.sin(aoa), distance_m * np.cos(aoa)]}
        room |= {"area_m": [-3.5, 3.5, 0, 7], "furniture": 20}
        scene = Scene.model_validate({"snr_db": snr_db, "room": room, "array": self.errors})
        return scene, float(np.degrees(aoa))

    def at(self, carrier_hz: float) -> Self:
        """A board without slopes that is the same as this one on that carrier."""
        errors = self.errors
        offset_hz = carrier_hz - (errors.reference_hz or carrier_hz)
        more_db = np.multiply(errors.element_gain_slope_db_per_ghz or 0, offset_hz / 1e9)
        more_deg = np.multiply(errors.element_delay_s or 0, -360 * offset_hz)
        moved = {
            "element_gain_db": tuple(more_db + (errors.element_gain_db or 0)),
            "element_phase_deg": tuple(more_deg + (errors.element_phase_deg or 0)),
            "reference_hz": None,
        }
        return type(self)(errors.model_copy(update=moved))

    @property
    def response(self) -> Complex:
        """Each element's gain into each chain, ``(2, N)``."""
        errors = self.errors
        gain_db = np.add.outer([0, errors.chain_gain_db], errors.element_gain_db or ())
        phase_deg = np.add.outer([0, errors.chain_phase_deg], errors.element_phase_deg or ())
        return np.asarray(10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg)))

    def residuals(self, record: Calibration) -> Real:
        """Each live element's error in dB and degrees, less their common mean, ``(M, 2)``."""
        live = record.response != 0
        return log_errors(record.response[live], self.response[live])

    def scores(self, record: Calibration) -> tuple[Real, Real]:
        """Errors over stated deviations: ``(M, 2)`` for the elements, and the chain's."""
        errors, chain = self.residuals(record), np.nonzero(record.response)[0]
        means = np.array([errors[chain == side].mean(axis=0) for side in (0, 1)])
        stated = [(e.gain_std_db, e.phase_std_deg) for e in record.elements if not e.dead]
        between = record.chain
        late_s = record.chain_delay_s - self.errors.chain_delay_s
        chain_stated = [between.gain_std_db, between.phase_std_deg, between.delay_std_s]
        return (
            (errors - means[chain]) / np.array(stated, dtype=float),
            np.append(means[1] - means[0], late_s) / np.array(chain_stated, dtype=float),
        )


def log_errors(found: Complex, truth: Complex) -> Real:
    """Gain and phase errors in dB and degrees, less their common mean, ``(M, 2)``."""
    ratio = found / truth
    logs = np.log(ratio / ratio.mean())
    logs -= logs.mean()
    return np.asarray(np.column_stack([logs.real, logs.imag]) * _TO_DB_AND_DEG)


def rms(values: Real) -> Real:
    return np.asarray(np.sqrt(np.mean(np.square(values), axis=0)))
