"""Emulated devices, in process and on the wire."""
