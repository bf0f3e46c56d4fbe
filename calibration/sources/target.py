"""What the user says about the source."""

import math
from dataclasses import dataclass

import numpy as np

from isac.calibration.record.calibration import steering
from isac.drivers.interface.array import Complex
from isac.drivers.support.errors import InputError

_FAR_M = 1e6


@dataclass(frozen=True, eq=False)
class Target:
    """The source to calibrate on.

    Attributes:
        aoa_deg: its direction, from the broadside of the array as that now stands.
        waveforms: one period of each signal that it may be repeating. The bench's own
            transmitter is given the first. With none, it is given a sounding signal.
        tone: the source is a tone, and the bench's transmitter stays off.
        tone_hz: where the search for that tone starts, if not at the carrier. It implies ``tone``.
        distance_m: from the middle of the array, or ``math.inf`` for a plane wave. It may be left
            out only on the in-process emulator, with a scene that lists its paths.
        prefix: the samples in the waveform's cyclic prefix. A longer delay between the chains is
            refused, since sensing could not correct it.
    """

    aoa_deg: float
    waveforms: tuple[Complex, ...] = ()
    tone: bool = False
    tone_hz: float | None = None
    distance_m: float | None = None
    prefix: int | None = None

    def __post_init__(self) -> None:
        if not abs(self.aoa_deg) < 90:
            raise InputError(
                f"the source's angle is {self.aoa_deg:g}°; give degrees from broadside, "
                "between -90 and 90"
            )
        if self.distance_m is not None and not self.distance_m >= 0.01:
            raise InputError(f"the source's distance is {self.distance_m:g}; give metres, or inf")
        if self.tone_hz is not None and not 1e6 <= self.tone_hz <= 1e12:
            raise InputError(f"the tone's frequency is {self.tone_hz:g}; write 10.4 GHz as 10.4e9")

    @property
    def is_tone(self) -> bool:
        return self.tone or self.tone_hz is not None

    @property
    def finite_m(self) -> float | None:
        """The distance; None for a plane wave."""
        return self.distance_m if (self.distance_m or math.inf) < _FAR_M else None

    def require_distance(self, plane_waves: bool) -> None:
        """Refuse a source of unknown distance, unless the bench knows only plane waves."""
        if self.distance_m is None and not plane_waves:
            raise InputError(
                "the source's distance is missing, and the curved wavefront of a near source would "
                "be taken for errors of the array; give the metres from the middle of the array "
                "with --source-m (source_m in a plan or in Python), or inf for a plane wave"
            )

    def wavefront(self, element_m: tuple[float, ...], frequency_hz: float) -> Complex:
        """What ideal elements see of it, ``(N,)``."""
        if (distance_m := self.finite_m) is None:
            return steering(element_m, frequency_hz, self.aoa_deg)
        along_m = np.array(element_m) - np.mean(element_m)
        aoa = np.radians(self.aoa_deg)
        path_m = np.hypot(along_m + distance_m * np.sin(aoa), distance_m * np.cos(aoa))
        return np.asarray(steering(path_m, frequency_hz, 90.0) * distance_m / path_m)
