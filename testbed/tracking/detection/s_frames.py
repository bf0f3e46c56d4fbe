"""The detector for S-frames, and so for the packets of a digital array."""

from dataclasses import replace

import numpy as np

from isac.testbed.dsp.base import LIGHT_M_S, Complex, Real
from isac.testbed.estimator import Frames
from isac.testbed.tracking.detection.background import Aligned, Background
from isac.testbed.tracking.detection.beam_space import BeamSpace, phasors
from isac.testbed.tracking.detection.carrier_offset import OffsetSearch
from isac.testbed.tracking.detection.scan import Points, Scan, doppler_axis_hz
from isac.testbed.tracking.detection.scatterers import (
    DELAY,
    DOPPLER,
    SINE,
    THRESHOLD,
    Scatterers,
    Search,
)

# The background forgets in this time: slower than a breath turns, faster than a walker's trail.
MEMORY_S = 0.6
# A LoS at half its amplitude (6 dB down) is shadowed.
SHADOWED = 0.5
# A LoS that has grown by this much was shadowed when the background was learnt.
_UNSHADOWED = 1.3
_RELOCATE_S = 1.0
# Scatterers within this share of a Doppler cell of zero may be part of the background.
_SLOW_CELLS = 0.2
# A residual of the background changes by less than this share of its power from scan to scan.
_LEAST_CHANGE = 0.05
# A walker's limbs and images sway a residual as if it had this share of the walker's power.
_SWAY = 0.5


class SFrameDetector:
    """Keeps the background of one set of beams, and finds what moves against it."""

    def __init__(self, first: Frames) -> None:
        assert first.s_weights is not None
        assert first.manifold is not None
        offset_hz = first.subcarrier_hz - first.subcarrier_hz.mean()
        self._space = BeamSpace(first.manifold, first.s_weights[0], offset_hz)
        self._offset_search = OffsetSearch(self._space)
        self._background: Background | None = None
        self._scale = 0.0
        self._scans, self._time_s, self._located_s = 0, 0.0, 0.0
        self._last_mean: Complex | float = 0.0

    def suits(self, block: Frames) -> bool:
        """Whether the block has the beams that the background was learnt with."""
        assert block.s_weights is not None
        return np.array_equal(block.s_weights[0], self._space.weights)

    def scan(self, block: Frames) -> Scan:
        assert block.s_symbols is not None
        assert block.s_time_s is not None
        self._scale = self._scale or float(np.median(np.abs(block.s_symbols).max(axis=(1, 2, 3))))
        frames = (block.s_symbols / self._scale).astype(np.complex64, copy=False)
        frames = frames.reshape(len(frames), -1, frames.shape[-1])
        time_s = block.s_time_s[:, 0]
        middle_s = float(time_s.mean())
        scan = Scan(middle_s, float(np.ptp(time_s)), LIGHT_M_S / block.carrier_hz)

        background = self._background or self._learn(frames, middle_s)
        aligned = background.align(frames)
        if aligned.los_gain > _UNSHADOWED and self._scans:
            background = self._learn(frames, middle_s)
            aligned = background.align(frames)
        noise = _noise(aligned.residual)
        if not background.los_amplitude:
            self._background = None
            return replace(scan, warnings=("no signal: the LoS does not stand out of the noise",))
        search = Search(
            background.space,
            aligned.residual,
            time_s[aligned.kept] - middle_s,
            background.nuisance,
        )
        found = search.run(noise)
        scan = self._describe(scan, background, aligned, search, found, noise)
        self._adapt(background, search, found, noise, middle_s, scan.shadowed)
        return scan

    def _learn(self, frames: Complex, time_s: float) -> Background:
        background = Background.of(self._space, frames)
        noise = _noise(background.align(frames).residual) / len(frames)
        background = background.located(noise)
        self._space = self._offset_search.corrected(self._space, background.channel.sum(axis=1))
        self._scans, self._time_s, self._located_s = 0, time_s, time_s
        return replace(background, space=self._space).located(noise)

    def _adapt(
        self,
        background: Background,
        search: Search,
        found: Scatterers,
        noise: float,
        time_s: float,
        shadowed: bool,
    ) -> None:
        """Let the background take in some of what did not move."""
        self._scans += 1
        share = max(1 / self._scans, 1 - np.exp(-(time_s - self._time_s) / MEMORY_S))
        fast = np.abs(found.value[:, DOPPLER]) > _SLOW_CELLS * search.cells[DOPPLER]
        mean = search.frames.mean(axis=0).ravel()
        still = mean - found.series[fast].mean(axis=1) @ found.signature[fast]
        step = np.float32(min(share, 0.5)) * still
        self._last_mean, self._time_s = mean - step, time_s
        if fast.any() and not shadowed:
            best = int(np.argmax(found.energy * fast))
            tone = self._space.tones(found.value[best, DELAY, None])[0]
            snapshot = np.tensordot(found.series[best].conj(), search.frames, 1) @ tone.conj()
            self._space = self._offset_search.corrected(self._space, snapshot)
        channel = background.channel + step.reshape(background.channel.shape)
        self._background = replace(background, space=self._space, channel=channel)
        if not shadowed and (self._scans in (4, 8) or time_s > self._located_s + _RELOCATE_S):
            self._background = self._background.located(noise / len(search.frames))
            self._located_s = time_s

    def _describe(
        self,
        scan: Scan,
        background: Background,
        aligned: Aligned,
        search: Search,
        found: Scatterers,
        noise: float,
    ) -> Scan:
        space, wavelength_m = background.space, scan.wavelength_m
        rows = search.frames.reshape(len(search.frames), -1)
        alias_m_s = wavelength_m / float(np.median(np.diff(search.time_s)))
        window = np.hanning(len(rows) + 2)[1:-1]
        axis_hz = doppler_axis_hz(wavelength_m, alias_m_s)
        transform = phasors(-2 * np.pi * np.outer(axis_hz, search.time_s)) * window

        def spectrum(aoa_rad: float, path_m: float) -> Real:
            signature = space.signature(np.sin(aoa_rad), path_m / LIGHT_M_S)
            floor = noise * np.vdot(signature, signature).real * np.sum(window**2)
            return np.asarray(
                10 * np.log10(1 + abs(transform @ (rows @ signature.conj())) ** 2 / floor)
            )

        def echo(aoa_rad: float, path_m: float) -> Complex:
            whole = background.channel + search.frames.mean(axis=0)
            return np.atleast_1d(
                np.vdot(space.signature(np.sin(aoa_rad), path_m / LIGHT_M_S), whole)
            )

        dropped = np.count_nonzero(~aligned.kept)
        return replace(
            scan,
            points=self._points(search, found, noise, background, wavelength_m),
            rate_alias_m_s=alias_m_s,
            path_cell_m=LIGHT_M_S * space.delay_cell_s,
            los_rad=float(np.arcsin(background.los_sine)),
            shadowed=aligned.los_gain < SHADOWED,
            warnings=(f"dropped {dropped} damaged S-frames",) if dropped else (),
            spectrum=spectrum,
            echo=echo,
        )

    def _points(
        self,
        search: Search,
        found: Scatterers,
        noise: float,
        background: Background,
        wavelength_m: float,
    ) -> Points:
        """The scatterers that stand out of the floor at their own angle and delay (CFAR)."""
        rows = search.frames.reshape(len(search.frames), -1)
        norm = np.linalg.norm(found.signature, axis=1, keepdims=True) + 1e-30
        units = found.signature / norm
        left = units.conj() @ rows.T - (units.conj() @ found.signature.T) @ found.series
        spectra = np.abs(np.fft.fft(left, norm="ortho")) ** 2
        floor = np.maximum(np.median(spectra, axis=1) / np.log(2), noise)
        slow = np.abs(found.value[:, DOPPLER]) < 2 * _SLOW_CELLS * search.cells[DOPPLER]
        change = np.abs(units.conj() @ (rows.mean(axis=0) - self._last_mean)) ** 2 * len(rows)
        swayed = np.maximum(found.energy, _SWAY * found.energy[~slow].max(initial=0))
        changed = change > np.maximum(_LEAST_CHANGE * swayed, THRESHOLD * floor)
        sine = np.clip(found.value[:, SINE], -0.999, 0.999)
        scale = np.array([1.0, LIGHT_M_S, -wavelength_m])
        value = found.value * scale
        variance = found.variance * scale**2 * (floor / noise)[:, None]
        value[:, SINE], variance[:, SINE] = np.arcsin(sine), variance[:, SINE] / (1 - sine**2)
        power = np.abs(found.amplitude / background.los_amplitude) ** 2
        fresh = ~slow | (changed & (self._scans > 0))
        kept = found.energy > THRESHOLD * floor
        return Points(value[kept], variance[kept], power[kept], fresh[kept])


def _noise(residual: Complex) -> float:
    """The noise power in one value, from the median over Doppler and delay, which movers miss."""
    power = (
        np.abs(
            np.fft.fft2(residual[:, :: max(residual.shape[1] // 4, 1)], axes=(0, 2), norm="ortho")
        )
        ** 2
    )
    return max(float(np.median(power)) / np.log(2), 1e-10)
