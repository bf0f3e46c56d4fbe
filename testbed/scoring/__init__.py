"""Tracks and paths against their truth. It needs NumPy and SciPy, and reads no file."""

from isac.testbed.scoring.clocks import fit_offset_s
from isac.testbed.scoring.tracks import (
    COARSE_GATE_M,
    GATE_M,
    SETTLING_S,
    Score,
    pair,
    score_tracks,
)
from isac.testbed.scoring.truth import Truth

__all__ = [
    "COARSE_GATE_M",
    "GATE_M",
    "SETTLING_S",
    "Score",
    "Truth",
    "fit_offset_s",
    "pair",
    "score_tracks",
]
