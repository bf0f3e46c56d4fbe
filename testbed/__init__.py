"""Uplink sensing, from beam schedule to report."""
