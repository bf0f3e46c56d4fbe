"""Offline estimation: frames in, paths out. It needs NumPy and SciPy, and nothing else."""

from isac.testbed.dsp.base import FramesError
from isac.testbed.dsp.frames import Frames
from isac.testbed.dsp.steering import SteeringTable
from isac.testbed.estimator.bound import cramer_rao_bound
from isac.testbed.estimator.methods import estimate
from isac.testbed.estimator.result import Estimate, PathEstimate

__all__ = [
    "Estimate",
    "Frames",
    "FramesError",
    "PathEstimate",
    "SteeringTable",
    "cramer_rao_bound",
    "estimate",
]
