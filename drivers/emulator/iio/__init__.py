"""Analog Devices' hardware on loopback, behind the libiio network protocol."""
