"""The joint estimator: paths and a background, fitted to S-frames and C-frames together.

``route`` has the front end screen the frames and picks what to use, ``passes`` lists the steps of
the fit in order, and ``diagnostics.report`` makes the result. The thresholds are in ``tolerances``.
"""

from isac.testbed.estimator.joint.route import estimate_joint

__all__ = ["estimate_joint"]
