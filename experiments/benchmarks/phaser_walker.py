"""A walker before the emulated Phaser, at the pace of its USB link.

    python -m experiments.benchmarks.phaser_walker

The plans are short (the example's), narrow and long (the default).
"""

import tempfile
from pathlib import Path
from typing import Any

import typer

from isac.drivers.emulator.iio.kit import CARRIER_HZ, serve_kit
from isac.drivers.emulator.physics.scene import Scene, ScenePath
from isac.testbed import sense
from isac.testbed.bench import parse_bench
from isac.testbed.formats.results import Result

SEEDS = range(6)
WALKER = ScenePath(
    aoa_deg=-40,
    aoa_rate_deg_s=10,
    doppler_hz=60,
    doppler_rate_hz_s=-15,
    delay_s=30e-9,
    power_db=-10,
)
_WALL = ScenePath(aoa_deg=45, delay_s=70e-9, power_db=-8)
SCENE = Scene(snr_db=20, path=(ScenePath(aoa_deg=12), _WALL, WALKER))
PLANS: dict[str, dict[str, Any]] = {
    "short": {"sensing": {"dwell_s": 0.004}},
    "narrow": {
        "radio": {"carrier_hz": CARRIER_HZ, "sample_rate_hz": 3e6},
        "sensing": {"dwell_s": 0.02, "frame_interval_s": 0.5e-3, "c_symbols": 16},
    },
    "long": {},
}


def errors(result: Result) -> list[tuple[float, float]]:
    """Each mover's angle and Doppler, less the walker's in the middle of the dwells."""
    middle_s = (result.start_s + result.end_s) / 2
    aoa_deg = WALKER.aoa_deg + WALKER.aoa_rate_deg_s * middle_s
    doppler_hz = WALKER.doppler_hz + WALKER.doppler_rate_hz_s * middle_s
    return [
        (path.aoa_deg - aoa_deg, path.doppler_hz - doppler_hz)
        for path in result.paths
        if path.kind == "moving" and path.aoa_deg is not None and path.doppler_hz is not None
    ]


def measure(plan: str, seed: int) -> Result:
    """Odd seeds use the kit's own port, and even ones a Pluto with its own clock."""
    with (
        serve_kit(SCENE, seed, transmitter="phaser" if seed % 2 else "ad936x") as kit,
        tempfile.TemporaryDirectory() as folder,
    ):
        return sense(parse_bench(kit.tables | PLANS[plan], plan), out=Path(folder, "run"))


def main() -> None:
    """Print the walker's errors for each plan and seed."""
    for plan in PLANS:
        for seed in SEEDS:
            result = measure(plan, seed)
            movers = ", ".join(f"{deg:+.2f}° {hz:+.2f} Hz" for deg, hz in errors(result))
            print(f"{plan}, seed {seed}: {result.end_s - result.start_s:.2f} s; errors {movers}")
            for warning in result.estimate.warnings:
                print(f"    {warning}")


if __name__ == "__main__":
    typer.run(main)
