"""The ADAR1000 four-channel beamformer, as a host needs to know it."""

import numpy as np

CHANNELS = 4
PHASE_STEPS = 128
PHASE_STEP_DEG = 360 / PHASE_STEPS
RAM_BEAMS = 121

# The mean of one measured board's elements, with the attenuator bypassed.
_MEASURED_CODES = (0, 8, 16, 32, 48, 64, 80, 96, 112, 120, 127)
_MEASURED_DB = (-19.1, -15.1, -13.0, -9.9, -8.1, -6.3, -5.1, -3.6, -2.4, -1.5, -0.1)

GAIN_LAW: tuple[float, ...] = tuple(
    np.interp(np.arange(128), _MEASURED_CODES, 10 ** (np.array(_MEASURED_DB) / 20)).tolist()
)
"""The amplitude of each gain code. Code 0 is weak, but it is not off."""
