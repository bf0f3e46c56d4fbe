"""The OFDM receiver: from a recording's samples to frames."""

from isac.testbed.demodulator.link import Link
from isac.testbed.demodulator.parts import Part, demodulate

__all__ = ["Link", "Part", "demodulate"]
