"""The baselines that the measured walk's benchmark imports."""

from isac.testbed.baselines import Packets, indotrack, jump, widar2

__all__ = ["Packets", "indotrack", "jump", "widar2"]
