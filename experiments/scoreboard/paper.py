"""The paper's benchmark and its variations, on the paper's bench."""

from dataclasses import replace
from functools import partial

import numpy as np

from experiments.benchmarks import accuracy
from experiments.scoreboard import judges
from experiments.scoreboard.benches import c_only, drawn, joined, s_only, with_element_errors
from experiments.scoreboard.case import Case, Trial
from experiments.simulation import BENCHMARK, Scene, random_scene, simulate
from experiments.simulation.loop import Scan
from isac.testbed.estimator import estimate

_SMALL = replace(BENCHMARK, elements=8, symbols=4)
_SWEEP_HZ = BENCHMARK.doppler_range_hz / BENCHMARK.elements


def _closed_loop(case: accuracy.Case, rng: np.random.Generator, _: int) -> Trial:
    scene = case.draw(rng)
    frames = simulate(scene, case.snr_db, rng, case.system, angle_stage=estimate, scan=case.scan)
    return Trial(frames, scene)


def _c_frames_alone(scan: Scan, rng: np.random.Generator, number: int) -> Trial:
    scene = random_scene(rng)
    frames = simulate(scene, 10, rng, beam="bartlett" if number % 2 else "sinr", scan=scan)
    return Trial(c_only(frames), scene)


def _at_the_sweep_rate(rng: np.random.Generator, number: int) -> Trial:
    """Such a mover stands still in each beam's frames. Every other array is 5° off."""
    scene = random_scene(rng, 3, 1)
    scene.doppler_hz[3] = _SWEEP_HZ * rng.choice(np.r_[-7:0, 1:8]) + rng.uniform(-3, 3)
    scene.power_db[3] = rng.uniform(-25, -7)
    frames = c_only(simulate(scene, 15, rng))
    return Trial(with_element_errors(frames, rng, 5 * (number % 2)), scene)


def _phase_noise(rng: np.random.Generator, _: int) -> Trial:
    scene, linewidth_hz = random_scene(rng), 10 ** rng.uniform(2, 4.5)
    system = replace(BENCHMARK, linewidth_hz=linewidth_hz, carrier_offset_ppm=25, c_frames=1)
    return Trial(s_only(simulate(scene, 15, rng, system)), scene)


def _carrier_offset(rng: np.random.Generator, number: int) -> Trial:
    """Up to 25 ppm, at -10 to 20 dB. In every other scene the LoS lies on a codebook direction."""
    scene, system = random_scene(rng), replace(BENCHMARK, carrier_offset_ppm=25, c_frames=1)
    if number % 2:
        scene.aoa_deg[0] = np.degrees(
            np.arcsin(np.round(8 * np.sin(np.radians(scene.aoa_deg[0]))).clip(-7, 7) / 8)
        )
    return Trial(s_only(simulate(scene, rng.uniform(-10, 20), rng, system)), scene)


def _rough_array(rng: np.random.Generator, number: int) -> Trial:
    """Errors of 0.5° to 5° that are not stated, on a split array in every other trial."""
    scene, system = random_scene(rng, 2, 2), replace(_SMALL, split=bool(number % 2))
    frames = simulate(scene, 20, rng, system)
    return Trial(with_element_errors(frames, rng, 0.5 * 10 ** rng.random()), scene)


def _lone_source(rng: np.random.Generator, _: int) -> Trial:
    """On a split array that is 1° off. Its errors can pass for a carrier offset."""
    scene = Scene.of(rng.uniform(-50, 50))
    frames = s_only(simulate(scene, 20, rng, replace(_SMALL, split=True, c_frames=1)))
    return Trial(with_element_errors(frames, rng, 1), scene)


def _filters(rng: np.random.Generator, number: int) -> Trial:
    scene, band = random_scene(rng, 1 + number % 2, number % 3), np.linspace(-1, 1, 32)
    frames, edge_db = simulate(scene, 10, rng, _SMALL), rng.uniform(1, 6)
    for key in ("s_symbols", "c_symbols"):
        frames.arrays()[key] *= 10 ** (-edge_db * band**4 / 20) * np.exp(0.1j * edge_db * band**3)
    return Trial(frames, scene)


def _faint_echo(rng: np.random.Generator, _: int) -> Trial:
    """At -15 dB, the S-frames alone often miss it."""
    scene = random_scene(rng, 2, 1)
    scene.power_db[1] = -16
    return Trial(simulate(scene, -15, rng, angle_stage=estimate), scene)


def _rays_of_a_car(rng: np.random.Generator, _: int) -> Trial:
    """Two faint rays lie within an S-frame's Doppler cell of a strong one, at its place."""
    car = drawn(rng, 3, [-0.5, 25, 32e-9, -29], [0.5, 55, 32e-9, -26])
    car.aoa_deg[:] += rng.uniform(-60, -35)
    car.doppler_hz[:] = rng.uniform(-1400, -200) + car.doppler_hz * [0, -1, 1]
    car.power_db[0] = -12
    scene = joined(Scene.of([-20, 30], 0, [0, 27e-9], [0, -6]), car)
    return Trial(simulate(scene, 10, rng, angle_stage=estimate), scene)


def _accelerating(rng: np.random.Generator, _: int) -> Trial:
    """By up to 10 m/s². The mover is made of the steady rays of its Fourier series."""
    scene, span_s = random_scene(rng, 2, 1), BENCHMARK.frame_s * 209
    time_s = span_s * np.linspace(0, 2, 64, endpoint=False)
    from_middle = np.angle(np.exp(1j * np.pi * (time_s / span_s - 0.5))) / np.pi
    chirp = np.exp(1j * np.pi * rng.uniform(-900, 900) * (span_s * from_middle) ** 2)
    gain = scene.gain[2] * np.fft.fft(chirp * np.cos(np.pi * (abs(from_middle) - 0.5).clip(0)) ** 2)
    rays = Scene.of(
        scene.aoa_deg[2],
        scene.doppler_hz[2] + np.fft.fftfreq(64, time_s[1]),
        scene.delay_s[2],
        20 * np.log10(abs(gain) / 64),
        np.angle(gain, deg=True),
    )
    static = Scene(*(each[:2] for each in vars(scene).values()))
    return Trial(simulate(joined(static, rays), 10, rng, angle_stage=estimate), scene)


def _clutter(s_frames: bool, rng: np.random.Generator, _: int) -> Trial:
    """Echoes that the reference beam hears too, and one mover."""
    echo_db = rng.uniform(-24, -12)
    echoes = drawn(rng, 25, [-60, 0, 0, echo_db], [60, 0, rng.uniform(30e-9, 200e-9), echo_db])
    mover = drawn(rng, 1, [-50, 100, 50e-9, -30 if s_frames else -15], [-20, 1000, 250e-9, -8])
    scene = joined(Scene.of(10), echoes, mover)
    frames = simulate(scene, 25, rng, _SMALL, beam="bartlett")
    return Trial(frames if s_frames else c_only(frames), scene)


def _gain_steps(rng: np.random.Generator, _: int) -> Trial:
    """One chain steps in a fifth of the C-frames, also in beams that a mover dominates."""
    scene = random_scene(rng, 2, 1)
    frames = c_only(simulate(scene, 20, rng, _SMALL))
    stepped = rng.random(_SMALL.c_frames) < 0.2
    frames.arrays()["c_symbols"][stepped, :, 1] *= 10 ** (rng.choice([-6, 3, 6]) / 20)
    return Trial(frames, scene)


CASES = (
    *(
        Case(f"Benchmark: {c.name}, {c.snr_db:g} dB", partial(_closed_loop, c), judges.benchmark)
        for c in accuracy.CASES
    ),
    Case("Benchmark: phase noise", _phase_noise, judges.benchmark),
    Case("S-frames alone: carrier offset", _carrier_offset, judges.few_paths),
    Case("S-frames alone: lone source", _lone_source, judges.few_paths),
    Case("C-frames alone: sweep", partial(_c_frames_alone, "sweep"), judges.few_paths),
    Case("C-frames alone: aimed scan", partial(_c_frames_alone, "aimed"), judges.few_paths),
    Case("C-frames alone: mover at the sweep rate", _at_the_sweep_rate, judges.movers),
    Case("C-frames alone: clutter", partial(_clutter, False), judges.movers),
    Case("C-frames alone: gain steps", _gain_steps, judges.few_paths),
    Case("Both stages: clutter", partial(_clutter, True), judges.movers),
    Case("Both stages: rough array", _rough_array, judges.few_paths),
    Case("Both stages: filters", _filters, judges.few_paths),
    Case("Both stages: faint echo", _faint_echo, judges.few_paths),
    Case("Both stages: changing Doppler", _accelerating, judges.few_paths),
    Case("Both stages: rays of a car", _rays_of_a_car, judges.movers),
)
