"""Point scatterers in a block of S-frames: CLEAN, with a joint least-squares fit in each round.

A scatterer is a product of three responses: of the beams to its angle, of the subcarriers to its
delay, and of the frames to its Doppler. All inner products therefore factor, and the fit is cheap.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isac.testbed.dsp.base import Complex, Real
from isac.testbed.tracking.detection.beam_space import BeamSpace, extent, phasors

SINE, DELAY, DOPPLER = range(3)

# Over the noise. A block has about 10^5 cells, so noise passes once in a thousand blocks.
THRESHOLD = 18.4
# Anything 30 dB under the strongest scatterer is as likely to be that one's misfit.
_DYNAMIC_RANGE = 1e-3
# A round takes the peaks within 9 dB of its highest, since sidelobes are 13 dB down.
_ROUND_RANGE = 0.125
_STEPS_IN_ROUND, _MOST_IN_ROUND, _LAST_STEPS = (2, 1, 1, 1), 7, 2
_DOPPLER_BINS = 20
# Keeps two scatterers in one cell from growing huge and cancelling each other.
_RIDGE = 3e-3
_LONGEST_STEP_CELLS = 0.3
_DERIVATIVE_CELLS = 0.01


@dataclass(frozen=True, eq=False)
class Scatterers:
    """
    Attributes:
        value: ``(L, 3)``: sine of angle, delay and Doppler, and ``variance`` theirs.
        energy: what the fit would lose without each.
        series: ``(L, P)``, each one's amplitude in each frame.
        signature: ``(L, B K)``, less what the clock's and the gains' errors could also explain.
    """

    value: Real
    variance: Real
    amplitude: Complex
    energy: Real
    series: Complex
    signature: Complex


@dataclass(frozen=True, eq=False)
class Search:
    """One block, ``(P, B, K)``, from which the orthonormal rows of ``nuisance`` were projected."""

    space: BeamSpace
    frames: Complex
    time_s: Real
    nuisance: Complex

    def run(self, noise: float) -> Scatterers:
        """All that stands out of ``noise``, which is the power in one value."""
        doppler_hz, transform = self._doppler_bins()
        left = spectra = transform @ self._rows
        found, floor = self._fitted(np.zeros((0, 3)), noise, 0), THRESHOLD * noise
        for steps in _STEPS_IN_ROUND:
            energy = self._energy_map(left)
            floor = max(floor, _DYNAMIC_RANGE * float(energy.max()))
            peaks = self._peaks(energy, doppler_hz, floor)
            if not len(peaks):
                break
            found = self._fitted(np.concatenate([found.value, peaks]), noise, steps)
            left = spectra - (transform @ found.series.T) @ found.signature
        kept = found.value[found.energy > floor / 4]
        return self._fitted(kept, noise, _LAST_STEPS if len(kept) else 0)

    def _fitted(self, value: Real, noise: float, steps: int) -> Scatterers:
        variance = np.zeros_like(value)
        for _ in range(steps):
            value, hessian = self._step(value, noise)
        if steps:
            variance = noise / 2 * np.linalg.inv(hessian).diagonal().reshape(3, -1).T
        beams, tones = self.space.beams(value[:, SINE]), self.space.tones(value[:, DELAY])
        signature = (beams[:, :, None] * tones[:, None]).reshape(-1, self._rows.shape[1])
        signature -= (signature @ self.nuisance.conj().T) @ self.nuisance
        series = phasors(2 * np.pi * value[:, DOPPLER, None] * self.time_s)
        inverse = self._inverse((signature.conj() @ signature.T) * (series.conj() @ series.T))
        amplitude = inverse @ np.vecdot(signature, series.conj() @ self._rows)
        return Scatterers(
            value,
            variance * self.cells**2,
            amplitude,
            np.abs(amplitude) ** 2 / inverse.diagonal().real,
            series * amplitude[:, None].astype(np.complex64),
            signature,
        )

    def _step(self, value: Real, noise: float) -> tuple[Real, Real]:
        """One Gauss-Newton step with the amplitudes projected out, and its Hessian, per cell."""
        count = len(value)
        gram, match = self._normal_equations(value)
        inverse = self._inverse(gram[:count, :count]).astype(np.complex64)
        amplitude, cross = inverse @ match[:count], gram[count:, :count]
        scale = np.concatenate([amplitude] * 3)
        curvature = gram[count:, count:] - cross @ inverse @ cross.conj().T
        hessian = (scale.conj()[:, None] * curvature * scale).real.astype(float)
        # The damping keeps what the block cannot measure where it is.
        hessian += np.diag(noise + 0.01 * hessian.diagonal() + 0.01 * self._ridge * abs(scale) ** 2)
        gradient = (scale.conj() * (match[count:] - cross @ amplitude)).real
        move = np.linalg.solve(hessian, gradient).reshape(3, count).T
        longest = np.abs(move).max(axis=1, keepdims=True, initial=_LONGEST_STEP_CELLS)
        value = value + move * (_LONGEST_STEP_CELLS / longest) * self.cells
        value[:, SINE] = value[:, SINE].clip(-1, 1)
        return value, hessian

    def _inverse(self, gram: Complex) -> Complex:
        return np.linalg.inv(gram + self._ridge * np.eye(len(gram)))

    @cached_property
    def cells(self) -> Real:
        """The resolution in each of the three."""
        space = self.space
        return np.array([space.sine_cell, space.delay_cell_s, 1 / (extent(self.time_s) or 1)])

    @cached_property
    def _rows(self) -> Complex:
        return self.frames.reshape(len(self.frames), -1)

    @cached_property
    def _ridge(self) -> float:
        beams, tones = self.space.grid
        return float(_RIDGE * len(self.time_s) * tones.shape[1] * np.sum(abs(beams) ** 2, 1).mean())

    def _normal_equations(self, value: Real) -> tuple[Complex, Complex]:
        """Inner products of the scatterers and their three derivatives, per cell, in that order."""
        space, count = self.space, len(value)
        nudge = _DERIVATIVE_CELLS * space.sine_cell * np.where(value[:, SINE] > 0, -1, 1)
        both = space.beams(np.concatenate([value[:, SINE], value[:, SINE] + nudge]))
        beams = both[:count]
        by_sine = (both[count:] - beams) * (space.sine_cell / nudge[:, None]).astype(np.float32)
        tones = space.tones(value[:, DELAY])
        by_delay = tones * np.complex64(-2j * np.pi * space.delay_cell_s * space.offset_hz)
        series = phasors(2 * np.pi * value[:, DOPPLER, None] * self.time_s)
        by_doppler = series * np.complex64(2j * np.pi * self.cells[DOPPLER] * self.time_s)

        a = np.concatenate([beams, by_sine, beams, beams])
        d = np.concatenate([tones, tones, by_delay, tones])
        t = np.concatenate([series, series, series, by_doppler]).conj()
        lost = (d.conj() @ self.nuisance.reshape(-1, d.shape[1]).T).reshape(len(a), -1, a.shape[1])
        lost = np.vecdot(a[:, None], lost)
        space = (a.conj() @ a.T) * (d.conj() @ d.T) - lost @ lost.conj().T
        heard = (t[2 * count :] @ self._rows).reshape(2, count, *self.frames.shape[1:])
        by_beam = heard[[0, 0, 1]] @ d[count:].conj().reshape(3, count, -1, 1)
        match = np.vecdot(a, by_beam[[0, 0, 1, 2]].reshape(a.shape))
        return space * (t @ t.conj().T), match

    def _doppler_bins(self) -> tuple[Real, Complex]:
        """The Dopplers that hold the most energy, and the transform to them."""
        if len(self.time_s) == 1:
            return np.zeros(1), np.ones((1, 1), np.complex64)
        half_hz = 0.5 / float(np.median(np.diff(self.time_s)))
        step_hz = self.cells[DOPPLER] / 2
        doppler_hz = step_hz * np.arange(-int(half_hz / step_hz), int(half_hz / step_hz) + 1)
        transform = phasors(-2 * np.pi * doppler_hz[:, None] * self.time_s)
        transform /= np.sqrt(len(self.time_s))
        energy = np.vecdot(transform, transform @ (self._rows @ self._rows.conj().T)).real
        best = np.argsort(-energy)[:_DOPPLER_BINS]
        return doppler_hz[best], transform[best]

    @cached_property
    def _grid_gain(self) -> Real:
        """One over the energy that a unit path at each angle and delay keeps."""
        beams, tones = self.space.grid
        whole = np.sum(np.abs(beams) ** 2, axis=1, keepdims=True) * tones.shape[1]
        lost = np.sum(np.abs(self._beamform(self.nuisance)) ** 2, axis=0)
        return np.asarray(1 / (whole - lost + 0.02 * whole.mean()), dtype=np.float32)

    def _beamform(self, rows: Complex) -> Complex:
        beams, tones = self.space.grid
        profiles = rows.reshape(-1, tones.shape[1]) @ tones.conj().T
        return np.asarray(beams.conj() @ profiles.reshape(len(rows), beams.shape[1], len(tones)))

    def _energy_map(self, spectra: Complex) -> Real:
        return np.asarray(np.abs(self._beamform(spectra)) ** 2 * self._grid_gain)

    def _peaks(self, energy: Real, doppler_hz: Real, floor: float) -> Real:
        """The highest cells, no two of them within one main lobe."""
        flat = np.flatnonzero(energy > max(floor, _ROUND_RANGE * float(energy.max())))
        flat = flat[np.argsort(-energy.ravel()[flat])]
        doppler, sine, delay = np.unravel_index(flat, energy.shape)
        space = self.space
        left = np.stack([space.sines[sine], space.delays_s[delay], doppler_hz[doppler]], 1)
        left /= self.cells
        peaks: list[Real] = []
        while len(left) and len(peaks) < _MOST_IN_ROUND:
            peaks.append(left[0])
            left = left[np.vecdot(left - left[0], left - left[0]) > 1.1]
        return np.reshape(peaks, (-1, 3)) * self.cells
