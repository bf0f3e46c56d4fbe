"""Screening each block, and choosing the detector that suits it."""

from dataclasses import replace

import numpy as np

from isac.testbed.dsp.base import LIGHT_M_S, Mask, Real
from isac.testbed.estimator import Frames
from isac.testbed.estimator.joint.subcarriers import screen_subcarriers, with_subcarriers
from isac.testbed.tracking.detection.estimated import EstimatingDetector
from isac.testbed.tracking.detection.fixed_beams import FixedBeamDetector
from isac.testbed.tracking.detection.s_frames import SFrameDetector
from isac.testbed.tracking.detection.scan import Scan

_FEWEST_GOOD = 6
# Slots further apart than this share no phase, and a walker's Doppler turns between them.
_LONGEST_S_FRAME_S = 200e-6


class Router:
    def __init__(self) -> None:
        self._s_frames: SFrameDetector | None = None
        self._empty_hz: Real | None = None
        self._fixed, self._estimating = FixedBeamDetector(), EstimatingDetector()

    def scan(self, block: Frames, scanning: bool) -> Scan:
        """``scanning`` says whether the beams of the C-frames have ever changed."""
        stage = "c" if block.s_symbols is None else "s"
        good = _usable(block, stage)
        lost = np.count_nonzero(~good)
        warnings: tuple[str, ...] = (
            (f"dropped {lost} frames that are empty, NaN or infinite",) if lost else ()
        )
        if good.sum() < _FEWEST_GOOD:
            time_s = getattr(block, f"{stage}_time_s")
            return Scan(
                float(np.nanmean(time_s)), 0.0, LIGHT_M_S / block.carrier_hz, warnings=warnings
            )
        block = block.select(**{stage: good})
        if self._empty_hz is None:  # Only once, since the detectors learn a background.
            screened, notes = screen_subcarriers(block)
            self._empty_hz = np.setdiff1d(block.subcarrier_hz, screened.subcarrier_hz)
            warnings += tuple(notes)
        filled = ~np.isin(block.subcarrier_hz, self._empty_hz)
        scan = self._detect(with_subcarriers(block, filled), scanning)
        return replace(scan, warnings=warnings + scan.warnings)

    def _detect(self, block: Frames, scanning: bool) -> Scan:
        if block.s_weights is None or block.s_time_s is None:
            return (self._estimating if scanning else self._fixed).scan(block)
        steady = (block.s_weights == block.s_weights[0]).all()
        if not steady or np.ptp(block.s_time_s[0]) > _LONGEST_S_FRAME_S:
            return self._estimating.scan(block)
        if block.manifold is None:
            return self._fixed.scan(block)
        if self._s_frames is None or not self._s_frames.suits(block):
            self._s_frames = SFrameDetector(block)
        return self._s_frames.scan(block)


def _usable(block: Frames, stage: str) -> Mask:
    arrays = [value for key, value in block.arrays().items() if key.startswith(f"{stage}_")]
    rows = [value.reshape(len(value), -1) for value in arrays]
    finite = np.all([np.isfinite(each).all(axis=1) for each in rows], axis=0)
    return np.asarray(finite & rows[0].any(axis=1))
