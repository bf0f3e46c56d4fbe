"""Measuring, solving, storing and applying array calibrations."""

from isac.calibration.record import Calibration, load_calibration, save_calibration

__all__ = ["Calibration", "load_calibration", "save_calibration"]
