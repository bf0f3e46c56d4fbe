"""Standard deviations: the Fisher matrix's, widened by what the model does not hold."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isac.testbed.dsp.base import Real
from isac.testbed.dsp.frames import Frames
from isac.testbed.estimator.joint.diagnostics.misfit import Misfit
from isac.testbed.estimator.joint.tolerances import TOLERANCES
from isac.testbed.estimator.model.fisher import Model
from isac.testbed.estimator.model.parameters import DELAY, DOPPLER, RATE, SINE
from isac.testbed.estimator.model.sampling import sidelobe_envelope

# The rms phase error of three antennas whose chains were calibrated through cables. Each further
# element shows more of the errors in the residual, and leaves less of them to this assumption.
_UNSTATED_RAD = np.radians(15)
_CELL_RMS = np.sqrt(1.5) / np.pi  # In cells: how far an equal interferer moves a peak, rms.


@dataclass(frozen=True, eq=False)
class ErrorBars:
    """A fit's standard deviations. ``floor`` is each path's local floor over the noise."""

    model: Model
    frames: Frames
    misfit: Misfit
    floor: Real

    def relative_to(self, los: int) -> Real:
        """Each position's standard deviations: absolute in angle, else relative to the LoS."""
        fisher = self.model.std(los)
        fisher[:, SINE] = self.model.std()[:, SINE]
        beyond = self._interference.copy()
        beyond[:, DELAY] = np.hypot(beyond[:, DELAY], beyond[los, DELAY])
        beyond[:, SINE] = np.hypot(beyond[:, SINE], self._tilt)
        return np.asarray(np.hypot(fisher * np.sqrt(self.floor)[:, None], beyond))

    @cached_property
    def element_variance(self) -> float:
        """The variance of the elements' gains: as stated, or as the residual shows it."""
        stated = np.radians(self.frames.element_error_deg or 0) ** 2
        return float(max(stated, self.misfit.at_anchor))

    @property
    def _in_a_room(self) -> bool:
        """Whether there are more echoes than the paths describe. They hide the array's errors."""
        return self.misfit.crowded or self.misfit.share > 2 * self.misfit.at_anchor

    @property
    def of_a_body(self) -> Real:
        """The least standard deviations of something that is no point: a fifth of a cell. In
        C-frames alone, the cell in angle is that of the half that scans."""
        cell = np.nan_to_num(self.model.cell, posinf=0) * [1, 1, 0, 0]
        in_half, whole = self._spreads
        cell[SINE] *= np.sqrt(whole / in_half) if in_half and not self.model.has_s_frames else 1
        return np.asarray(TOLERANCES.same_place_cells * cell)

    @cached_property
    def _spreads(self) -> tuple[float, float]:
        """The sum of the elements' squared phase slopes, in each chain's half and in the whole."""
        frames, turn = self.frames, 2 * np.pi * self.model.geometry.aperture.cycles
        weights = frames.c_weights if frames.s_weights is None else frames.s_weights
        assert weights is not None
        half = weights[..., 0, :].reshape(-1, len(turn)).any(axis=0).astype(int)
        in_half = turn - (np.bincount(half, turn) / np.maximum(np.bincount(half), 1))[half]
        return float(in_half @ in_half), float(turn @ turn)

    @property
    def _tilt(self) -> Real:
        """Element errors tilt every wavefront, and so does what the calibration cannot see.

        The halves of a split array tilt each on its own if the phase between them is unknown. So
        they do for a mover in C-frames, which only the scanning half sees.
        """
        frames, scanned = self.frames, self.model.moving & self.model.stages[-1].is_ratio
        spread = np.where(scanned | bool(frames.chain_error_deg), *self._spreads)
        variance = self.element_variance
        if frames.element_error_deg is None and self._in_a_room:
            variance = max(
                variance, 3 * _UNSTATED_RAD**2 / len(self.model.geometry.aperture.cycles)
            )
        by_elements = np.sqrt(variance / np.where(spread > 0, spread, np.inf))
        return np.asarray(np.hypot(by_elements, np.radians(frames.pointing_error_deg or 0)))

    @cached_property
    def _interference(self) -> Real:
        """What the other paths add, where they are not exactly what the model takes them for.

        Element errors scatter a share of each. In a dense scene the fitted paths only stand for
        the many that lie around them, so all their power counts, spread over the angles.
        """
        model = self.model
        doppler, delay = (
            sidelobe_envelope(model.cells_apart[..., axis], 1, None) for axis in (DOPPLER, DELAY)
        )
        alike = model.moving[:, None] == model.moving  # The mean keeps the two kinds apart.
        near = (doppler * delay - np.eye(len(model))) * (alike | (not model.has_background))
        others = near @ model.power / model.power
        others[0] += self.misfit.at_anchor * model.power.sum()
        dense = self._in_a_room or self.misfit.severe
        share = self.element_variance + (min(model.cell[SINE] / 2, 1) if dense else 0)
        cells = _CELL_RMS * np.sqrt(np.minimum(share * others, 1))
        std = np.outer(cells, np.where(np.isfinite(model.cell), model.cell, 0))
        std[:, DOPPLER], std[:, RATE] = self._by_scan_hz, 0
        return std

    @property
    def _by_scan_hz(self) -> float:
        """In a ratio the background turns a mover's phase, differently in each pair of beams. As
        far as the pairs follow one another in time, that passes for Doppler."""
        stage = self.model.stages[-1]
        groups, time_s = stage.geometry.groups, stage.geometry.time.offset
        if not stage.has_background or not time_s.any():
            return 0.0
        centres_s = (np.bincount(groups, time_s) / np.bincount(groups))[groups]
        phase_rad = np.sqrt(max(each.background_share for each in self.model.stages) / 2)
        return float(phase_rad * centres_s.std() / (2 * np.pi * time_s.var()))
