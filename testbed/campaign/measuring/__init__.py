"""Taking one point on the bench, with its calibration and the person who attends it."""
