"""The communication link: decoding the payload, to show what the beam is worth."""

import numpy as np

from isac.testbed.analysis.demodulator.dsp import power
from isac.testbed.analysis.demodulator.synchronisation import Synchronisation
from isac.testbed.dsp.base import Complex, Integer
from isac.testbed.dsp.phasors import rotations
from isac.testbed.formats.link_quality import LinkQuality
from isac.testbed.scheduler.waveform import Waveform

_KEPT_POINTS = 2000


def decode(
    symbols: Complex, sync: Synchronisation, waveform: Waveform, spacing_hz: float
) -> LinkQuality | None:
    """Decode one chain's ``(F, S, K)`` symbols. None if they hold no pilot, or no payload."""
    every, first_pilot = waveform.pilot_every, sync.first_pilot
    if symbols.shape[1] < every or not waveform.has_payload:
        return None
    place = np.arange(symbols.shape[1]) - first_pilot[:, None]
    is_payload = place % every != 0
    points, offset_left = _equalise(symbols, first_pilot, waveform)
    offset_hz = (sync.offset + offset_left) * spacing_hz

    # The pilots are all alike, so only the payload tells where in its cycle a frame lies.
    cycle = waveform.cycle().astype(np.complex64)
    likeness = points.view(np.float32) @ cycle.view(np.float32).T
    trials = (place[..., None] + np.arange(0, len(cycle), every)) % len(cycle)
    best = np.take_along_axis(likeness, trials, axis=2).sum(axis=1).argmax(axis=1)
    row = ((place + every * best[:, None]) % len(cycle))[is_payload]
    sent, heard = cycle[row], points[is_payload]

    wrong = _decide(heard, waveform) ^ _decide(cycle, waveform)[row]
    evm = np.sqrt(power(heard - sent).mean() / power(sent).mean())
    bits = wrong.size * (len(waveform.levels).bit_length() - 1)
    kept = heard.ravel()[np.linspace(0, heard.size - 1, _KEPT_POINTS).astype(int)]
    return LinkQuality(100 * float(evm), bits, int(np.bitwise_count(wrong).sum()), offset_hz, kept)


def _equalise(symbols: Complex, first_pilot: Integer, waveform: Waveform) -> tuple[Complex, float]:
    """Divide each frame by the mean of its pilots, following their common phase in between.

    Also returns the carrier offset that this phase shows to be left, in subcarriers.
    """
    every, frame = waveform.pilot_every, np.arange(len(symbols))[:, None]
    since = (np.arange(symbols.shape[1]) - first_pilot[:, None]) / every
    # Frames may differ by one in their number of pilots. The shorter repeat their last, unweighted.
    last = since[:, -1:].astype(int)
    number = np.arange(last.max() + 1)
    weight = ((number <= last) / (last + 1)).astype(np.float32)[:, None]
    seen = symbols[frame, first_pilot[:, None] + every * np.minimum(number, last)]
    turns = np.unwrap(np.angle(np.vecdot(weight @ seen, seen))) / (2 * np.pi)
    channel = (weight * rotations(-turns)[:, None]) @ seen / waveform.pilot().astype(np.complex64)

    share = np.maximum(1 - abs(since.clip(0, last)[..., None] - number), 0)  # linear interpolation
    steady = symbols * rotations(-share @ turns[..., None])
    points = np.ascontiguousarray(steady * (1 / np.where(channel == 0, np.inf, channel)))
    spanned = max(int(last.sum()), 1) * every * waveform.symbol / waveform.fft_size
    return points, float(np.sum(turns[:, -1] - turns[:, 0])) / spanned


def _decide(points: Complex, waveform: Waveform) -> Integer:
    """The labels of the levels nearest to each I and Q."""
    order = np.argsort(waveform.levels).astype(np.uint8)
    rising = waveform.levels[order]
    values = np.ascontiguousarray(points).view(np.float32)
    edges = ((rising[1:] + rising[:-1]) / 2).tolist()
    return np.asarray(order.take(sum((values > edge).view(np.uint8) for edge in edges)))
