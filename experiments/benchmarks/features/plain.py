"""Baselines: the core of a feature, as one would first write it in NumPy.

They leave out the clocks, the synchronisation and all checks, so they do less than the features.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from experiments.benchmarks.printed import algorithm_2
from experiments.simulation import steering
from isac.testbed import load_frames
from isac.testbed.dsp.base import Complex, Real
from isac.testbed.formats.recording import Recording, open_recording
from isac.testbed.scheduler.waveform import Waveform

_NOISE, _STEPS = 0.02, 200
_CUBE_FRAMES = 64


class Paths(NamedTuple):
    aoa_deg: Real
    delay_s: Real
    doppler_hz: Real
    gain: Real

    @classmethod
    def random(cls, count: int, seed: int) -> Self:
        """The LoS, and echoes that together are 6 dB weaker."""
        rows = np.random.default_rng(seed).uniform([-60, 0, -500], [60, 60e-9, 500], (count, 3))
        rows[0, 1:] = 0
        aoa_deg, delay_s, doppler_hz = rows.T
        gain = np.r_[1, np.full(count - 1, 0.5 / np.sqrt(count - 1))]
        return cls(aoa_deg, delay_s, doppler_hz, gain)


def receive(
    sent: Complex,
    start: int,
    rate_hz: float,
    paths: Paths,
    beams: Complex | Real,
    rng: np.random.Generator,
) -> NDArray[np.int16]:
    """One period of a signal, through the paths, the noisy elements and two beams ``(2, N)``."""
    frequency_hz = np.fft.fftfreq(len(sent), 1 / rate_hz)
    time_s = (start + np.arange(len(sent))) / rate_hz
    late = np.exp(-2j * np.pi * np.outer(paths.delay_s, frequency_hz))
    copies = np.fft.ifft(np.fft.fft(sent) * late)
    copies *= np.exp(2j * np.pi * np.outer(paths.doppler_hz, time_s))
    elements = steering(paths.aoa_deg, beams.shape[1]).T * paths.gain @ copies
    elements += _NOISE * rng.standard_normal((len(elements), 2 * len(sent))).view(complex)
    chains = np.ascontiguousarray((beams.conj() @ elements).T)
    return np.asarray(np.rint(_STEPS * chains.view(float)), "<i2").reshape(-1, 2, 2)


def emulate(run: Path, paths: int, out: Path) -> None:
    """As many samples as the run has, from so many paths, into a file."""
    recording, rng = open_recording(run), np.random.default_rng(0)
    bench, scene = recording.header.bench, Paths.random(paths, 0)
    sent, beams = _waveform(recording).samples("data"), np.eye(2, bench.array.elements)
    with out.open("wb") as file:
        for burst in (burst for stage in recording.stages for burst in stage.bursts):
            signal, rate_hz = np.resize(sent, burst.length), bench.receiver.sample_rate_hz
            file.write(receive(signal, burst.global_index, rate_hz, scene, beams, rng).tobytes())


def channels(run: Path) -> Iterator[Complex]:
    """Each burst of S-frames as ``(slots, 2, K)``: an FFT of each slot, over the pilot."""
    recording = open_recording(run)
    waveform = _waveform(recording)
    size, bins, pilot = waveform.fft_size, waveform.bins, waveform.pilot()
    words = np.memmap(recording.path.with_suffix(".sigmf-data"), "<i2", "r").reshape(-1, 2, 2)
    for stage in recording.stages:
        for burst in stage.bursts if stage.record.kind == "s" else ():
            samples = words[burst.sample_start :][: burst.length] @ np.array([1, 1j])
            slots = np.array([samples[span.stop - size : span.stop].T for span in burst.spans])
            yield np.fft.fft(slots)[..., bins] / pilot


def export_frames(run: Path, out: Path) -> None:
    np.savez(out, s_symbols=np.array(list(channels(run)), np.complex64))


def export_cubes(run: Path, out: Path) -> None:
    """The power over beams, delay and Doppler, from FFTs that are padded to twice their length."""
    frames = np.array(list(channels(run)))
    frames = frames.reshape(len(frames), -1, frames.shape[-1])
    cubes = []
    for block in np.array_split(frames, max(len(frames) // _CUBE_FRAMES, 1)):
        shape = (2 * _CUBE_FRAMES, *(2 * length for length in block.shape[1:]))
        spectrum = np.fft.fftn(block - block.mean(axis=0), shape, axes=(0, 1, 2))
        cubes.append(10 * np.log10(abs(spectrum) ** 2 + 1e-15).astype(np.float32))
    np.savez(out, power=cubes)


def estimate(files: list[Path]) -> None:
    """The paper's Algorithm 2 as printed, which is handed the true angles."""
    for file in files:
        with np.load(file) as stored:
            algorithm_2(load_frames(file), stored["true_aoa_deg"])


def _waveform(recording: Recording) -> Waveform:
    assert isinstance(recording.header.waveform, Waveform)
    return recording.header.waveform
