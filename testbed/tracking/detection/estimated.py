"""The detector for scans that the others cannot take, such as dwells: the full estimator."""

import numpy as np

from isac.testbed.dsp.base import LIGHT_M_S
from isac.testbed.estimator import Frames, FramesError, PathEstimate, estimate
from isac.testbed.tracking.detection.beam_space import extent
from isac.testbed.tracking.detection.s_frames import SHADOWED
from isac.testbed.tracking.detection.scan import Points, Scan

# The LoS's usual SNR is forgotten at this rate, so that a lasting change is no shadow for ever.
_FORGET_DB = 0.05


class EstimatingDetector:
    def __init__(self) -> None:
        self._usual_snr_db = -np.inf

    def scan(self, block: Frames) -> Scan:
        time_s = block.c_time_s if block.c_symbols is not None else block.s_time_s
        assert time_s is not None
        wavelength_m = LIGHT_M_S / block.carrier_hz
        stretch = (float(time_s.mean()), float(np.ptp(time_s)), wavelength_m)
        try:
            found = estimate(block)
        except FramesError as error:
            return Scan(*stretch, warnings=(str(error),))
        if not found.paths:
            return Scan(*stretch, warnings=found.warnings)
        snr_db = self._usual_snr_db if found.snr_db is None else found.snr_db
        self._usual_snr_db = max(self._usual_snr_db - _FORGET_DB, snr_db)
        movers = [path for path in found.paths if path.kind == "moving"]
        los_deg = found.paths[0].aoa_deg
        return Scan(
            *stretch,
            points=_points(movers, wavelength_m),
            rate_alias_m_s=wavelength_m * (found.doppler_alias_hz or np.inf),
            path_cell_m=LIGHT_M_S / max(extent(block.subcarrier_hz), 1.0),
            los_rad=None if los_deg is None else float(np.radians(los_deg)),
            shadowed=snr_db < self._usual_snr_db + 20 * np.log10(SHADOWED),
            warnings=found.warnings,
        )


def _points(movers: list[PathEstimate], wavelength_m: float) -> Points:
    scale = np.array([np.pi / 180, LIGHT_M_S, -wavelength_m])
    value = np.array([(p.aoa_deg, p.delay_s, p.doppler_hz) for p in movers], float).reshape(-1, 3)
    spread = np.array([(p.aoa_std_deg, p.delay_std_s, p.doppler_std_hz) for p in movers], float)
    variance = np.where(np.isnan(value), np.inf, np.nan_to_num(spread.reshape(-1, 3) * scale) ** 2)
    power = 10 ** (np.array([path.power_db or 0.0 for path in movers]) / 10)
    return Points(np.nan_to_num(value * scale), variance, power, np.ones(len(movers), dtype=bool))
