"""One trial: two random scenes, through every experiment, method and SNR."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from experiments.paper.designs import design_beams
from experiments.paper.measurement import Key, Measurement
from experiments.simulation import (
    BENCHMARK,
    Prior,
    Scene,
    bounds,
    c_stage,
    design_weights,
    digital_csi,
    random_scene,
    s_stage,
    score,
    steering,
)
from experiments.simulation.scoring import QUANTITIES
from isac.testbed import baselines
from isac.testbed.dsp.base import Complex, Mask, Real
from isac.testbed.estimator import Estimate, Frames, PathEstimate, estimate
from isac.testbed.estimator.ab2fm.spectrum import Spectrum
from isac.testbed.scheduler.beams import BeamKind, codebook

SNRS_DB = (-10, -6, -2, 0, 2, 6, 10, 18)
BEAM_SNRS_DB = (2, 18)
MOVING = 3

_GRID = baselines.Grid(BENCHMARK.frame_s, BENCHMARK.spacing_hz)
_SHARED_GRID = baselines.Grid(BENCHMARK.frame_s, BENCHMARK.spacing_hz, synchronised=True)
_SHARED_CLOCKS = replace(BENCHMARK, synchronised=True)


def run_trial(seed: int, number: int) -> list[Measurement]:
    """Every measurement of one trial. It depends on ``seed`` and ``number`` alone."""
    measurements: list[Measurement] = []
    for static in (1, 2):
        scene = random_scene(np.random.default_rng([seed, number, static]), static, MOVING)
        for index, snr_db in enumerate(SNRS_DB):
            point = _Point(scene, static, snr_db, (seed, number, static, index))
            measurements += _experiments(point)
    return measurements


@dataclass(frozen=True)
class _Point:
    """One scene at one SNR. Methods that take the same kind of input get the same noise."""

    scene: Scene
    static: int
    snr_db: int
    seed: tuple[int, ...]

    @property
    def is_moving(self) -> Mask:
        return np.arange(len(self.scene)) >= self.static

    def s_frames(self) -> Frames:
        rng = np.random.default_rng([*self.seed, 1])
        slots = codebook(BENCHMARK.manifold, BENCHMARK.wired)
        return s_stage(self.scene, self.snr_db, rng, BENCHMARK, slots)

    def both_stages(self, first: Frames, prior: Prior, beam: BeamKind | Complex = "sinr") -> Frames:
        rng = np.random.default_rng([*self.seed, 2])
        weights = design_weights(prior, rng, BENCHMARK, beam)
        return c_stage(self.scene, self.snr_db, rng, BENCHMARK, weights, after=first)

    def csi(self, frames: int, *, shared_clocks: bool = False) -> Complex:
        system = _SHARED_CLOCKS if shared_clocks else BENCHMARK
        rng = np.random.default_rng([*self.seed, 3])
        return digital_csi(self.scene, self.snr_db, rng, system, frames)

    def measure(self, label: tuple[str, str, str, str], values: Real, paths: Mask) -> Measurement:
        """``label`` is a Key less its SNR; ``values`` is ``(L, 3)``, of which ``paths`` count."""
        column = QUANTITIES.index(label[1])
        truth = (self.scene.aoa_deg, self.scene.doppler_hz, self.scene.delay_s)[column]
        key = Key(*label, self.snr_db)
        return Measurement(key, truth[paths].tolist(), values[paths, column].tolist())

    def errors(self, found: Estimate, sought: Mask | None = None) -> Real:
        """Each path's error in angle, Doppler and delay. Only the ``sought`` ones are matched."""
        sought = np.ones(len(self.scene), dtype=bool) if sought is None else sought
        scene = Scene(*(column[sought] for column in vars(self.scene).values()))
        errors = np.full((len(self.scene), 3), np.nan)
        errors[sought] = score(scene, found).error
        return errors


def _experiments(point: _Point) -> Iterator[Measurement]:
    first = point.s_frames()
    angles = {"ab2fm": estimate(first, "ab2fm", len(point.scene)), "joint": estimate(first)}
    yield from _angles(point, first, angles)
    if point.static == 2:
        yield from _ours(point, first, angles)
        yield from _digital_arrays(point)
        yield from _beams(point, first, Prior.from_estimate(angles["ab2fm"]))


def _angles(point: _Point, first: Frames, ours: dict[str, Estimate]) -> Iterator[Measurement]:
    """As in the paper, a method that merges the static paths is not asked for the weaker one."""
    every = np.ones(len(point.scene), dtype=bool)
    merged = point.is_moving | (np.arange(len(every)) == 0)
    scan = baselines.Packets.of(first).csi
    digital = (point.csi(BENCHMARK.s_frames), _GRID, point.static, MOVING)
    results = {
        **{method: (point.errors(found), every) for method, found in ours.items()},
        "bound": (bounds(point.scene, first, point.snr_db), every),
        "h-music": (point.errors(baselines.h_music(scan, *digital[1:]), merged), merged),
        "dyn-music": (point.errors(baselines.dyn_music(*digital), merged), merged),
        "spotfi": (point.errors(baselines.spotfi(*digital)), every),
    }
    for method, (errors, paths) in results.items():
        yield point.measure((f"{point.static}-static", "angle", method, ""), errors, paths)


def _ours(point: _Point, first: Frames, angles: dict[str, Estimate]) -> Iterator[Measurement]:
    """Each method in its own closed loop, with the SINR beam and the paper's sweep."""
    scene, number = point.scene, np.arange(len(point.scene))
    results = {}
    for method, paths in (("ab2fm", len(scene)), ("joint", None)):
        frames = point.both_stages(first, Prior.from_estimate(angles[method]))
        errors = point.errors(estimate(frames, "joint" if paths is None else "ab2fm", paths))
        results[method, ""] = errors
        counted = (number >= 0, point.is_moving, number > 0)
        for quantity, mask in zip(QUANTITIES, counted, strict=True):
            yield point.measure(("benchmark", quantity, method, ""), errors, mask)

    truth = Prior(scene.aoa_deg, 10 ** (scene.power_db / 10), 10 ** (-point.snr_db / 10))
    frames = point.both_stages(first, truth)
    spectrum = Spectrum.of(frames, scene.aoa_deg[0], len(scene))
    told = tuple(PathEstimate(None, *spectrum.peak(a)) for a in scene.aoa_deg[point.is_moving])
    results["ab2fm", "true angles"] = point.errors(Estimate(told), point.is_moving)
    results["bound", ""] = bounds(scene, frames, point.snr_db)
    for curve, errors in results.items():
        for quantity in ("doppler", "delay"):
            yield point.measure(("moving", quantity, *curve), errors, point.is_moving)


def _digital_arrays(point: _Point) -> Iterator[Measurement]:
    """As in the paper, SpotFi and Dyn-MUSIC are spared the clock offsets."""
    counts, moving = (point.static, MOVING), point.is_moving
    free = (point.csi(BENCHMARK.c_frames), _GRID, *counts)
    shared = (point.csi(BENCHMARK.c_frames, shared_clocks=True), _SHARED_GRID, *counts)
    results = {
        "mtde": (point.errors(baselines.mtde(*free), moving), ["doppler"]),
        "m-cacc": (point.errors(baselines.m_cacc(*free), moving), ["doppler", "delay"]),
        "t-csi-r": (point.errors(baselines.t_csi_r(*free), moving), ["doppler", "delay"]),
        "spotfi": (point.errors(baselines.spotfi(*shared)), ["delay"]),
        "dyn-music": (point.errors(baselines.dyn_music(*shared)), ["delay"]),
    }
    for method, (errors, quantities) in results.items():
        for quantity in quantities:
            yield point.measure(("moving", quantity, method, ""), errors, moving)


def _beams(point: _Point, first: Frames, prior: Prior) -> Iterator[Measurement]:
    los = steering(point.scene.aoa_deg[0], BENCHMARK.elements)
    for name, beam in design_beams(first, prior).items():
        gain = float(abs(np.vdot(beam, los)) ** 2)
        key = Key("beams", "gain", "ab2fm", name, point.snr_db)
        yield Measurement(key, [BENCHMARK.elements], [gain])
        if point.snr_db in BEAM_SNRS_DB:
            found = estimate(point.both_stages(first, prior, beam), "ab2fm", len(point.scene))
            errors = point.errors(found)
            for quantity in ("doppler", "delay"):
                yield point.measure(("beams", quantity, "ab2fm", name), errors, point.is_moving)
