"""Other people's data. A set whose folder is absent has no cases.

| Folder | Holds |
|---|---|
| ``street`` | ``paths.csv``, a ray tracer's paths, as ``read_scenes`` takes them |
| ``laps/NAME`` | ``site.toml``, its links' packets, and one walker's places in ``truth.csv`` |
| ``walk`` | Frames files with fixed beams, and each one's Doppler in ``truth.csv`` |
| ``counts`` | Packets from rooms in which nobody moves: ``nobody.npz`` and ``still.npz`` |
| ``mmobile`` | The ``dataset`` folder of ucsdwcsng/mMobile |
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from scipy.io import loadmat

from experiments.scoreboard import judges
from experiments.scoreboard.case import Case, Outcomes, Trial
from experiments.simulation import Scene, read_scenes, simulate, steering
from experiments.simulation.loop import Scan
from isac.testbed.analysis.windows import windows
from isac.testbed.dsp.base import LIGHT_M_S, Real
from isac.testbed.estimator import Estimate, Frames, estimate
from isac.testbed.formats.frames_file import read_frames
from isac.testbed.formats.site_file import read_site

WINDOW_S = 0.32
# Each site's distance from the array to the line of places, and the step between them, in metres.
_MMOBILE_SITES = {"indoor_2_5m": (2.5, 0.1), "indoor_4_2m": (4.2, 0.1), "outdoor_10m": (10.0, 0.2)}
_MMOBILE_HZ = 28e9


def cases(folder: Path) -> Iterator[Case]:
    if (table := folder / "street" / "paths.csv").exists():
        scans: tuple[Scan, ...] = ("sweep", "aimed")
        for scan in scans:
            yield Case(f"Street: {scan}", partial(_street, read_scenes(table), scan), judges.street)
    sites = sorted(folder.glob("laps/*/site.toml"))
    walks = sorted(folder.glob("walk/*.npz"))
    empty = [*folder.glob("counts/nobody.npz"), *folder.glob("counts/still.npz")]
    sets: dict[str, tuple[list[Trial], Callable[[Trial, Estimate], Outcomes]]] = {
        "laps": ([each for site in sites for each in _lap(site)], judges.walker),
        "walk, fixed beams": ([each for walk in walks for each in _walk(walk)], judges.walker),
        "nobody": (
            [Trial(f, Scene.of(0)) for path in empty for _, f in _windows(path)],
            judges.movers,
        ),
        "mMobile's sweeps": (list(_sweeps(folder / "mmobile")), judges.direction),
    }
    for name, (trials, judge) in sets.items():
        if trials:
            yield Case(f"Measured: {name}", partial(_numbered, trials), judge, len(trials))


def _numbered(trials: Sequence[Trial], _: np.random.Generator, number: int) -> Trial:
    return trials[number]


def _street(scenes: Sequence[Scene], scan: Scan, rng: np.random.Generator, number: int) -> Trial:
    scene = scenes[number % len(scenes)]
    return Trial(simulate(scene, 10, rng, angle_stage=estimate, scan=scan), scene)


def _windows(path: Path, span_s: Real | None = None) -> Iterator[tuple[float, Frames]]:
    """The middle and the frames of each window that lies within the span."""
    for window in windows([(read_frames(path), None)], WINDOW_S):
        inside = span_s is None or span_s[0] <= window.start_s < window.end_s <= span_s[-1]
        if inside and not window.sparse:
            yield (window.start_s + window.end_s) / 2, window.frames


def _lap(site: Path) -> Iterator[Trial]:
    truth = np.genfromtxt(site.with_name("truth.csv"), delimiter=",", names=True)
    time_s, place_m = truth["time_s"], truth["y_m"] + 1j * truth["x_m"]  # Angles turn from +y.
    for link in read_site(site).link:
        at = link.placed()
        assert at.source_at_m is not None
        array_m, source_m = (complex(y, x) for x, y, _ in (at.array_at_m, at.source_at_m))
        aoa_deg = np.angle((place_m - array_m) * np.exp(-1j * np.radians(at.facing_deg)), deg=True)
        source = np.angle((source_m - array_m) * np.exp(-1j * np.radians(at.facing_deg)), deg=True)
        los = Scene.of(np.nan if source_m == array_m else source)
        speed_m_s = np.gradient(abs(place_m - array_m) + abs(place_m - source_m), time_s)
        for middle_s, frames in _windows(link.input, time_s):
            doppler_hz = -speed_m_s * frames.carrier_hz / LIGHT_M_S
            person = Scene.of(
                *(np.interp(middle_s, time_s, each) for each in (aoa_deg, doppler_hz))
            )
            yield Trial(frames, los, person)


def _walk(path: Path) -> Iterator[Trial]:
    truth = np.genfromtxt(path.with_name("truth.csv"), delimiter=",", names=True)
    for middle_s, frames in _windows(path, truth["time_s"]):
        doppler_hz = np.interp(middle_s, truth["time_s"], truth[f"{path.stem}_doppler_hz"])
        yield Trial(frames, Scene.of(np.nan), Scene.of(np.nan, doppler_hz))


def _sweeps(folder: Path) -> Iterator[Trial]:
    """Every other place. The 31 beams lie 1° apart, and are taken as those of 8 ideal elements."""
    weights, element_m = steering(np.arange(31), 8), np.arange(8) * LIGHT_M_S / _MMOBILE_HZ / 2
    for name, (distance_m, step_m) in _MMOBILE_SITES.items():
        if not (path := folder / f"{name}_data.mat").exists():
            continue
        channels = np.fft.fft(loadmat(path)["rx_h_est_vec"])
        used = abs(channels).max(axis=(0, 1)) > 1e-6 * abs(channels).max()
        for place in range(0, len(channels), 2):
            frames = Frames(
                _MMOBILE_HZ,
                np.fft.fftfreq(256, 1 / (256 * 240e3))[used],
                element_m,
                s_symbols=channels[place][None, :, None][..., used],
                s_weights=weights[:, None],
                s_time_s=1e-3 * np.arange(31)[None],
            )
            yield Trial(frames, Scene.of(np.degrees(np.arctan(place * step_m / distance_m))))
