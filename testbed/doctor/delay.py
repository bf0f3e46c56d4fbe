"""The delay between the two chains, measured on the bench's own waveform."""

import numpy as np

from isac.calibration.cabling import lateness, too_late
from isac.calibration.measure.codes import single_elements
from isac.calibration.sources.wideband import Wideband, dwell_length
from isac.drivers.bench import Bench, play_dwells
from isac.drivers.interface.array import Complex
from isac.drivers.interface.protocols import Finding

_NAME = "chain delay"
_PAIRS = 3
"""Of single elements, in case one is dead."""


def measure_skew(bench: Bench, waveform: Complex) -> int | None:
    """The whole samples by which chain 1 is late. None unless both chains hear the waveform."""
    receiver, length = bench.receiver.spec, dwell_length(len(waveform))
    captures = play_dwells(bench, single_elements(bench.array.spec, _PAIRS), length)
    signals = np.stack([capture.signal(receiver.full_scale) for capture in captures])
    loudest = signals[signals.var(axis=-1).argmax(axis=0), [0, 1]]
    first, second = (
        Wideband.find(signal, waveform, receiver.sample_rate_hz, bench.carrier_hz)
        for signal in loudest
    )
    return first.with_skew(signals).skew if first and second else None


def chain_delay(skew: int | None, prefix: int, rate_hz: float) -> Finding:
    if skew is None:
        return Finding(_NAME, True, "not tested: it needs the OFDM waveform on both chains")
    if fault := too_late(skew, prefix, rate_hz):
        return Finding(_NAME, False, fault)
    if abs(skew) <= 1:
        return Finding(_NAME, True, "the chains are within about one sample of each other")
    advice = "sense only with a record from isac calibrate, which corrects this"
    return Finding(_NAME, True, f"{lateness(skew, rate_hz)}; {advice}")
