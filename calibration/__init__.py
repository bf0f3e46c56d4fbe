"""Measuring, solving, storing and applying array calibrations."""
