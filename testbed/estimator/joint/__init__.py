"""The joint estimator: one model of the paths, fitted to S-frames and C-frames together."""

from isac.testbed.estimator.joint.route import estimate_joint

__all__ = ["estimate_joint"]
