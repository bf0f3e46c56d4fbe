"""The joint estimator: one model of the paths, fitted to S-frames and C-frames together.

``route`` picks what to use. ``sweep`` and ``ratio`` model the two stages, and ``fit`` fits them
as one. ``pursuit`` grows the model from the anchor that ``acquire`` finds, by the paths that
``search`` proposes and ``detect`` accepts. ``starts`` tries again after a bad fit. ``report`` and
``health`` make the result. ``blind`` serves frames without known beams.
"""

from isac.testbed.estimator.joint.route import estimate_joint

__all__ = ["estimate_joint"]
