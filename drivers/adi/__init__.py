"""Drivers for Analog Devices' hardware. pyadi-iio is imported only when a device is opened."""
