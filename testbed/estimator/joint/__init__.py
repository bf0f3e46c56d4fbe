"""The joint estimator: paths and a background, fitted to S-frames and C-frames together.

``route`` picks what to use, ``subcarriers`` drops empty bins, ``screening`` repairs or drops faulty
frames, and ``passes`` lists the steps of the fit in order. The thresholds are in
``tolerances``.
"""

from isac.testbed.estimator.joint.route import estimate_joint

__all__ = ["estimate_joint"]
