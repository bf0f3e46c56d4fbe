"""One random scene, sensed on every bench from samples up, as ``isac sense`` would."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeAlias

import numpy as np

from experiments.hardware.conditions import (
    FACTORS,
    GAIN_DB_PER_DEG,
    REFERENCE,
    SENSING,
    SNR_DB,
    Condition,
)
from experiments.simulation import Scene, Score, random_scene, score
from isac.drivers import emulator
from isac.drivers.registry import EMULATOR
from isac.testbed import sense
from isac.testbed.bench import parse_bench

Level: TypeAlias = tuple[str, str]
"""A factor's name, and one of its settings."""

_PATH_KEYS = ("aoa_deg", "doppler_hz", "delay_s", "power_db", "phase_deg")


def run_trial(seed: int, number: int) -> dict[Level, Score]:
    reference = measure(REFERENCE, seed, number)
    return {
        (factor, setting): reference if each is REFERENCE else measure(each, seed, number)
        for factor, conditions in FACTORS.items()
        for setting, each in conditions.items()
    }


def measure(condition: Condition, seed: int, number: int) -> Score:
    """All conditions share a trial's paths, and the pattern of its element errors."""
    rng = np.random.default_rng([seed, number])
    paths, run_seed = random_scene(rng), int(rng.integers(1 << 48))
    tables = {"array": {"driver": EMULATOR, **condition.array}, "sensing": SENSING}
    bench = parse_bench(tables, "the study's bench")
    scene = _emulated(paths, condition, bench.describe().array.elements, rng)
    with TemporaryDirectory(prefix="isac-hardware-") as scratch:
        result = sense(bench, Path(scratch, "run"), scene=scene, seed=run_seed)
    return score(paths, result.estimate)


def _emulated(
    paths: Scene, condition: Condition, elements: int, rng: np.random.Generator
) -> emulator.Scene:
    offset_ppm = rng.choice([-1, 1]) * condition.offset_ppm
    phase_deg, gain_deg = condition.error_deg * rng.standard_normal((2, elements))
    rows = zip(*(getattr(paths, key).tolist() for key in _PATH_KEYS), strict=True)
    errors = {
        "element_phase_deg": phase_deg.tolist(),
        "element_gain_db": (GAIN_DB_PER_DEG * gain_deg).tolist(),
    }
    return emulator.Scene.model_validate(
        {
            "snr_db": SNR_DB,
            "path": [dict(zip(_PATH_KEYS, row, strict=True)) for row in rows],
            "array": errors,
            "clock": {"carrier_ppm": float(offset_ppm)},
        }
    )
