"""The benches that are compared. Each departs from the reference in one way."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

SNR_DB = 0.0
SENSING = {"s_frames": 16, "c_frames": 64, "c_symbols": 8, "dwell_s": 4e-3}

# A gain error of 0.15 dB moves a weight as far as a phase error of 1° does.
GAIN_DB_PER_DEG = 0.15


@dataclass(frozen=True)
class Condition:
    """The defaults are the reference: the paper's array, perfectly calibrated.

    Attributes:
        array: changes to the emulated array's table in a bench file.
        error_deg: the rms phase error that calibration leaves in each element.
        offset_ppm: the size of the offset between the two crystals. Its sign is random.
    """

    array: Mapping[str, Any] = field(default_factory=dict)
    error_deg: float = 0.0
    offset_ppm: float = 10.0


REFERENCE = Condition()

FACTORS: dict[str, dict[str, Condition]] = {
    "Phase bits": {
        **{str(bits): Condition({"phase_bits": bits}) for bits in (1, 2, 3, 4)},
        "8": REFERENCE,
    },
    "Calibration error (° rms)": {
        "0": REFERENCE,
        **{str(deg): Condition(error_deg=deg) for deg in (1, 2, 5, 10)},
    },
    "Clock offset (ppm)": {
        "0": Condition(offset_ppm=0),
        "10": REFERENCE,
        **{str(ppm): Condition(offset_ppm=ppm) for ppm in (50, 100, 200)},
    },
    # A slower board spends the extra length on settling, so that each slot hears as much.
    "Slot length": {
        "0.68 µs": REFERENCE,
        "1.4 µs": Condition({"settling_s": 0.78e-6}),
        "2.7 µs": Condition({"settling_s": 2.14e-6}),
        "4 ms (host)": Condition({"timing": "host"}),
    },
    "Wiring": {
        "full 16": REFERENCE,
        "phase only": Condition({"gain_steps": 1}),
        "split 2 × 8": Condition({"wiring": "split"}),
        "full 8": Condition({"elements": 8}),
        "split 2 × 4": Condition({"wiring": "split", "elements": 8}),
    },
}
