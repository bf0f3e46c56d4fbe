"""Attribute writes for a beam sweep: our Phaser driver against pyadi-iio's own methods.

Each write is a network round trip and an SPI transfer, so on a real kit they are what a scan
waits for. The emulator counts them as they arrive.

    python -m experiments.benchmarks.writes
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from isac.drivers import dwells
from isac.drivers.adi.link import libraries
from isac.drivers.emulator import Scene
from isac.drivers.emulator.iio.kit import CARRIER_HZ, Kit, serve_kit
from isac.drivers.interface.array import LIGHT_M_S
from isac.testbed.bench import parse_bench

ANGLES_DEG = np.arange(-60, 61, 2)
_STEPS_DEG = 360 * 0.014 * CARRIER_HZ / LIGHT_M_S * np.sin(np.radians(ANGLES_DEG))
_SAMPLES = 1024
_TAPER = np.array([0.3, 0.55, 0.85, 1, 1, 0.85, 0.55, 0.3])


@dataclass(frozen=True)
class Sweep:
    """``gains`` and ``phases_deg`` are ``(B, 8)``. A phase ramp also has ``steps_deg``."""

    name: str
    gains: NDArray[np.float64]
    phases_deg: NDArray[np.float64]
    steps_deg: NDArray[np.float64] | None = None


def sweeps() -> list[Sweep]:
    ramps_deg = np.outer(_STEPS_DEG, np.arange(8))
    uniform = np.ones_like(ramps_deg)
    one_half_held = np.where(np.arange(8) < 4, ramps_deg[40], ramps_deg)
    changing = np.random.default_rng(0).uniform(0.2, 1, ramps_deg.shape)
    return [
        Sweep("steering", uniform, ramps_deg, _STEPS_DEG),
        Sweep("steering with a taper", uniform * _TAPER, ramps_deg, _STEPS_DEG),
        Sweep("one half held", uniform, one_half_held),
        Sweep("new gains in each beam", changing, ramps_deg, _STEPS_DEG),
    ]


def ours(kit: Kit, sweep: Sweep) -> float:
    """Writes for each beam, with its capture."""
    weights = sweep.gains * np.exp(-1j * np.radians(sweep.phases_deg))
    with parse_bench(kit.tables, "emulated kit").open() as bench:
        program = dwells(bench.array.spec.encode(np.stack([weights, weights], axis=1)), _SAMPLES)
        return _writes(kit, lambda: list(bench.play(program))) / len(weights)


def vendors(kit: Kit) -> Callable[[Sweep], float]:
    """The same through ``adi.CN0566``, by its cheapest methods and with no needless call."""
    phaser = libraries()[0].CN0566(kit.tables["array"]["uri"])
    phaser.configure("rx")

    def run(sweep: Sweep) -> None:
        for beam, gains in enumerate(sweep.gains):
            if beam == 0 or (gains != sweep.gains[beam - 1]).any():
                phaser.all_rx_gains = [np.rint(127 * gains).astype(int).tolist()]
            if sweep.steps_deg is not None:
                phaser.set_beam_phase_diff(sweep.steps_deg[beam])
            else:
                phaser.all_rx_phases = [(sweep.phases_deg[beam] % 360).tolist()]
                phaser.latch_rx_settings()

    return lambda sweep: _writes(kit, lambda: run(sweep)) / len(sweep.gains)


def _writes(kit: Kit, action: Callable[[], object]) -> int:
    writes = kit.radios.receiver_server.writes
    before = writes.total()
    action()
    return writes.total() - before


def measure() -> dict[str, tuple[float, float]]:
    """For each sweep, the writes for a beam: ours, and pyadi-iio's."""
    with serve_kit(Scene.default()) as kit:
        theirs = vendors(kit)
        return {sweep.name: (ours(kit, sweep), theirs(sweep)) for sweep in sweeps()}


def main() -> None:
    print(f"Attribute writes for each of {len(ANGLES_DEG)} beams\n")
    print(f"{'sweep':<24}{'isac':>6}{'pyadi-iio':>11}{'ratio':>7}")
    for name, (own, theirs) in measure().items():
        print(f"{name:<24}{own:>6.1f}{theirs:>11.1f}{own / theirs:>7.2f}")


if __name__ == "__main__":
    main()
