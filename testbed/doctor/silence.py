"""Why there is only noise: a wrong IF, an LO that is off or unlocked, or no source.

Few converters report their lock, so this looks for the source beside the carrier.
"""

from collections.abc import Iterator

import numpy as np

from isac.drivers.bench import Bench
from isac.drivers.interface.array import Complex
from isac.drivers.interface.protocols import Tunable
from isac.drivers.support.errors import IsacError
from isac.testbed.doctor.spectra import BINS, SIGNIFICANT, Spectra, decibels

_SPAN_HZ = 800e6
"""To each side. It covers an HB100's spread, and the range of a VCO that has run to its end."""
_MOST_STEPS = 40
"""To each side, so that a narrow receiver does not search for minutes."""
_STEP_SHARE = 0.75
"""Of the sample rate. The receiver's filters pass less near the edges."""
_NOISE_RISE_DB = 0.3
"""An array whose noise adds less to the receiver's own may not be reaching it at all."""
_OFF_DB = 6.0
"""What comes through the antennas falls by far more when they are switched off."""

_CHECK_SOURCE = "check that the source is on, near and facing the array"


def explain_silence(bench: Bench, beams: list[Complex]) -> str:
    """The likely cause and its fix. ``beams`` have one element on each chain.

    It leaves the bench detuned.
    """
    receiver = bench.receiver
    step_hz = _STEP_SHARE * receiver.spec.sample_rate_hz
    steps = min(int(_SPAN_HZ / step_hz), _MOST_STEPS)
    passes_noise = _passes_noise(bench)
    if isinstance(receiver, Tunable):
        for offset_hz in _offsets(steps, step_hz):
            if _tuned(receiver, bench.carrier_hz + offset_hz) and _hears(bench, beams):
                return _misplaced(bench, beams, offset_hz)
    if not passes_noise:
        return (
            "there is only the receiver's own noise, and none of the array's: the converter's LO "
            "is off, or the IF is outside its band. Check the LO, the supplies, and both cables "
            f"from the array to the receiver; then {_CHECK_SOURCE}"
        )
    if not isinstance(receiver, Tunable):
        return (
            f"there is only noise; {_CHECK_SOURCE}, that radio.carrier_hz is its frequency, and "
            "that the LO is locked and the IF is right"
        )
    return (
        "there is only noise. The array's own noise reaches the receiver, and no source is heard "
        f"within {steps * step_hz / 1e6:.0f} MHz of the carrier; {_CHECK_SOURCE}, and that "
        "radio.carrier_hz is its frequency"
    )


def _offsets(steps: int, step_hz: float) -> Iterator[float]:
    return (side * step * step_hz for step in range(1, steps + 1) for side in (1, -1))


def _tuned(device: Tunable, carrier_hz: float) -> bool:
    """False if that is out of the device's range."""
    try:
        device.tune(carrier_hz)
    except IsacError:
        return False
    return True


def _hears(bench: Bench, beams: list[Complex]) -> bool:
    """What stays with every element off, such as Wi-Fi at the IF, leaks into the cables."""
    on = Spectra.measure(bench, beams)
    if on.significance.max() <= SIGNIFICANT:
        return False
    off = Spectra.measure(bench, [0 * beams[0]])
    return bool(decibels(np.abs(on.cross).max()) - decibels(np.abs(off.cross).max()) > _OFF_DB)


def _passes_noise(bench: Bench) -> bool:
    wired = bench.array.spec.wired.astype(complex)
    on_db, off_db = decibels(Spectra.measure(bench, [wired, 0 * wired]).power.sum(axis=-1))
    return bool((on_db - off_db > _NOISE_RISE_DB).any())


def _misplaced(bench: Bench, beams: list[Complex], offset_hz: float) -> str:
    """The receiver hears the source at this offset. A locked LO can move it out of hearing."""
    rate_hz, array = bench.receiver.spec.sample_rate_hz, bench.array
    coherence = Spectra.measure(bench, beams).coherence.sum(axis=0)
    centre = np.angle(coherence @ np.exp(2j * np.pi * np.arange(BINS) / BINS)) / (2 * np.pi)
    found_hz = offset_hz + centre * rate_hz
    place = f"about {abs(found_hz) / 1e6:.0f} MHz {'above' if found_hz > 0 else 'below'}"
    heard = f"the source is heard {place} the carrier"
    plan = (
        f"set radio.carrier_hz to the source's frequency ({(bench.carrier_hz + found_hz) / 1e9:.3f}"
        "e9 if the IF is right), or correct the bench file's LO or IF"
    )
    moves_hz = (bench.carrier_hz + side * 2 * rate_hz for side in (1, -1))
    if not (isinstance(array, Tunable) and any(_tuned(array, hz) for hz in moves_hz)):
        return f"{heard}: the IF is wrong, or the LO is unlocked; check its lock, then {plan}"
    if _hears(bench, beams):
        return (
            f"{heard}, and stays there when the LO is retuned: the LO is not locked; check the "
            "converter's reference and supply, and that the LO is within its range"
        )
    return f"{heard}, and the LO follows its setting: the IF or the carrier is wrong; {plan}"
