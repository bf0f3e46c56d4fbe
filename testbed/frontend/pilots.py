"""Snapshots from S-frames, and so from the packets of a digital array.

Each frame is put on the clock of the background, which is a running mean of earlier frames.
"""

from typing import Self

import numpy as np

from isac.testbed.dsp.base import Complex, Mask, Real, energy, power
from isac.testbed.dsp.frames import Frames
from isac.testbed.frontend import faults
from isac.testbed.frontend.carrier_offset import CarrierOffset
from isac.testbed.frontend.clocks import chain_energy, chain_gains, timing_ramps
from isac.testbed.frontend.early_los import los_ramp
from isac.testbed.frontend.line_of_sight import (
    chain_phase_is_open,
    delay_taps,
    equaliser,
    first_strong_path,
    with_chain_turn,
)
from isac.testbed.frontend.recent import SHADOWED, Recent, learning_rate
from isac.testbed.frontend.window import Axes, Snapshots

# Echoes weaker than this (20 dB under the LoS) are no measure of the receiver's gain.
_WEAKEST_ECHOES = 0.01
# The background follows the LoS's strength this much more slowly, so that a shadow stays out.
_LOS_LEARNING = 0.1
_RELOCATE_S = 0.5
# A shadow lifts the echoes by no more than this (14 dB).
_MOST_LIFT = 5.0
# A block is unlike the background if they differ by this share of the power.
_UNLIKE = 0.1
# Undoing a gain step leaves no more than this share of a frame's misfit.
_STEP_LEAVES = 0.5
# An antenna with under this share of the usual one's power is dead.
_DEAD = 0.003
# With fewer elements, leaving out whatever looks like the LoS would take too much of each mover,
# and the beam towards it holds so many echoes that its fades are best not lifted.
_MANY_ELEMENTS = 6
# In a shadow, a path is the LoS from a new direction if it has this share of the LoS's usual
# amplitude, and this many times the power that came from there before.
_NEW_LOS, _NEW_OVER_OLD = 0.75, 1.5


class PilotStream:
    """S-frames with one set of beams.

    Attributes:
        los_sine: the sine of the LoS's angle.
        shadowed: whether something stands in the LoS.
        lost: the channel is no longer the one that was learned, and the stream must start again.
    """

    def __init__(self, frames: Frames, window_s: float, los_sine: float | None) -> None:
        assert frames.s_symbols is not None
        assert frames.s_weights is not None
        self._weights, self._window_s = frames.s_weights[0], window_s
        self.axes = Axes.of(frames, self._weights.shape[-1])
        self.los_sine, self.shadowed, self.lost = 0.0, False, False
        self._turns, self._outliers = faults.QuarterTurns(), faults.Outliers()
        self._turns_text, self._nuisances = faults.QUARTER_TURNS, 2
        self._stated_sine = los_sine
        self._turn_is_open = chain_phase_is_open(frames) and self._weights.shape[1] == 2
        self._offset = CarrierOffset(self.axes, self._weights, not self._turn_is_open)
        self._changes_seen: Complex | None = None
        self._recent, self._blocks = Recent(), 0
        self._learned_s = self._located_s = -np.inf
        self._usual_gain = self._first_gain = 0.0
        symbols = frames.s_symbols
        self._background = symbols[0] if len(symbols) < 3 else _typical(symbols[:3], symbols)

    @classmethod
    def start(cls, frames: Frames, window_s: float, los_sine: float | None) -> Self | None:
        """Learn a background from the first frames. It is None if they hold only noise.

        ``los_sine`` is where the LoS should come from, which settles the chains' quarter turns.
        """
        stream, symbols = cls(frames, window_s, los_sine), frames.s_symbols
        assert symbols is not None
        for _ in range(2):
            aligned, chains, _ = stream._aligned(symbols, faults.Tally())
            aligned = aligned[~_stand_out(chains)]
            misfit = power(aligned - stream._background).sum(axis=(1, 2, 3))
            alike = misfit <= faults.SPREAD * np.sort(misfit)[1 + len(misfit) // 4]
            stream._background = aligned[alike].mean(axis=0)
        if stream._turns.jumping and los_sine is not None:
            wanted = stream._weights.conj() @ stream.axes.vector(los_sine)
            seen = (stream._background * wanted.conj()[..., None]).sum(axis=0)
            quarters = np.rint(np.angle(seen @ seen[0].conj()) / (np.pi / 2))
            stream._background *= (1j**-quarters)[:, None].astype(np.complex64)
            stream._turns_text = faults.SETTLED_TURNS
        return stream if _has_signal(symbols, stream.axes) else None

    def suits(self, frames: Frames) -> bool:
        return frames.s_weights is not None and np.array_equal(frames.s_weights[0], self._weights)

    def feed(self, frames: Frames, tally: faults.Tally) -> Snapshots | None:
        """The window that ends with these frames. It is None if none of them is good."""
        assert frames.s_time_s is not None
        assert frames.s_symbols is not None
        time_s = frames.s_time_s[:, 0]
        due = self._blocks < 5 or time_s[0] > self._located_s + _RELOCATE_S
        if due and not self.shadowed:
            self._locate(float(time_s[0]))
        aligned, chains, gain = self._aligned(frames.s_symbols, tally)
        basis, los = self._basis()
        # Where the background has no echoes of its own, what it has beside the LoS is a mover's.
        has_echoes = energy(los) < (1 - _WEAKEST_ECHOES) * energy(self._background)
        self._nuisances = 2 + (has_echoes and self._weights.shape[-1] >= _MANY_ELEMENTS)
        changes, along, misfit = self._changes(aligned, basis)
        # In a shadow the gain lifts everything, and the frames are no worse for that. Those that
        # lose their clock there are dropped, but it is not the receiver that damaged them.
        tally = faults.Tally() if self.shadowed else tally
        lifted = min(max(self._usual_gain / float(np.median(abs(gain))), 1.0), _MOST_LIFT) ** 2
        limit = lifted * self._outliers.limit(misfit / lifted)
        usual = lifted * self._outliers.restored_limit
        steps, sudden = _gain_steps(chains), _stand_out(chains)
        if (suspect := np.flatnonzero((steps != 1).any(axis=1) & (sudden | (misfit > limit)))).size:
            restored = self._changes(aligned[suspect] / steps[suspect, None, :, None], basis)
            better = restored[2] < np.minimum(_STEP_LEAVES * misfit[suspect], usual)
            for values, new in zip((changes, along, misfit), restored, strict=True):
                values[suspect[better]] = new[better]
            tally[faults.GAIN_STEPS] += int(np.count_nonzero(better))
        good = misfit <= limit
        if self.shadowed and not good[-faults.FEWEST_FRAMES :].any():
            good[:] = True  # a background that is learned in a shadow would have a wrong LoS
        self._outliers.note(misfit / lifted, good)
        self.lost = self._outliers.run >= max(faults.FEWEST_FRAMES, len(good))
        tally[faults.CHANGED if self.lost else faults.DAMAGED] += int(np.count_nonzero(~good))
        if not good.any():
            return None
        if not good.all():
            time_s, changes, along, gain = time_s[good], changes[good], along[good], gain[good]
        mean, shadow = changes.mean(axis=0), complex(along.mean())
        left_out = shadow * basis[self._nuisances - 1] * (self._nuisances == len(basis))
        now = self._background.ravel() + mean + left_out
        if (scale := self._watch_los(shadow, los, float(np.median(abs(gain))), now)) != 1:
            changes *= scale
        self._changes_seen = changes.reshape(len(changes), len(self._combiner), -1)
        channel = changes.reshape(-1, *self._background.shape) + self._background
        self._learn(float(time_s[-1]), scale * mean, left_out)
        return self._snapshots(time_s, channel, basis[: self._nuisances])

    def _aligned(self, symbols: Complex, tally: faults.Tally) -> tuple[Complex, Complex, Complex]:
        """The frames on the background's clock and gain, each chain's gain that is left, and
        the gain that was taken out."""
        ramps, chains = chain_gains(symbols, self._background, self.axes.offset_hz)
        shares = chain_energy(self._background)
        turns = self._turns.of(chains, int(shares.argmax()))
        tally[self._turns_text] += int(np.count_nonzero((turns != 1).any(axis=1)))
        chains = chains * turns.conj()
        gain = _nonzero(chains @ (shares / shares.sum()))
        correction = ramps[:, None] * (turns.conj() / gain[:, None])[..., None]
        return symbols * correction[:, None], chains / gain[:, None], gain

    def _locate(self, time_s: float) -> None:
        """Find the carrier frequency offset and the LoS in the background."""
        channel = self._background.reshape(-1, self._background.shape[-1])
        turns = self._offset.turns(channel, self._changes_seen)
        turned = (self._weights.conj() * turns[:, None, None]).astype(np.complex64)
        if len(turned) == 1:
            heights = chain_energy(self._background)
            turned[:, heights < _DEAD * np.median(heights)] = 0
        if self._turn_is_open:
            beams = turned @ self.axes.steering.T
            seen = delay_taps(self.axes, channel, np.zeros(1)).reshape(*turned.shape[:2], 1)
            first, second = (seen.conj() * beams).sum(axis=0)
            heights = (abs(first) + abs(second)) ** 2 / (power(beams).sum(axis=(0, 1)) + 1e-20)
            cross = first * second.conj()
            self.los_sine, turn = with_chain_turn(self.axes, heights, cross, self._stated_sine)
            turned[:, 1] *= turn
        self._combiner = turned.reshape(len(channel), -1)
        if not self._turn_is_open:
            self.los_sine = first_strong_path(self.axes, self._combiner, channel)
        self._los_beam = self._combiner @ self.axes.vector(self.los_sine)
        self._located_s = time_s

    def _common(self) -> Complex:
        """What the beam towards the LoS sees of the background, ``(K,)``."""
        channel = self._background.reshape(len(self._los_beam), -1)
        return np.asarray(self._los_beam.conj() @ channel / (energy(self._los_beam) + 1e-20))

    def _basis(self) -> tuple[Complex, Complex]:
        """Orthonormal rows for an error of gain, an error of timing and a shadow on the LoS.

        With them comes the LoS along each.
        """
        slope = (self.axes.offset_hz / abs(self.axes.offset_hz).max(initial=1)).astype(np.float32)
        los = np.outer(self._los_beam, self._common()).ravel()
        rows = [self._background.ravel(), (self._background * slope).ravel(), los]
        basis = np.linalg.qr(np.transpose(rows))[0].T
        return basis, basis.conj() @ los

    def _changes(self, aligned: Complex, basis: Complex) -> tuple[Complex, Complex, Real]:
        """What the background and the nuisance leave, the shadow's part, and the former's share."""
        rows = (aligned - self._background).reshape(len(aligned), -1)
        along = rows @ basis.conj().T
        rows -= along[:, : self._nuisances] @ basis[: self._nuisances]
        return rows, along[:, -1], np.vecdot(rows, rows).real / energy(self._background)

    def _watch_los(self, shadow: complex, los: Complex, gain: float, now: Complex) -> float:
        """Note a shadow or a new LoS, and return the factor that keeps the echoes' scale.

        ``gain`` is the receiver's, and ``now`` is the block's mean.
        """
        whole = energy(self._background)
        share = energy(los) / whole
        if not _WEAKEST_ECHOES < 1 - share < 1 - _WEAKEST_ECHOES:
            return 1.0
        apart = complex(shadow / los[-1])  # the LoS's gain less the echoes'
        echoes, direct = abs(1 - apart * share), abs(1 + apart * (1 - share))
        # In a deep shadow the frames lose their clock, and then the echoes cannot be measured.
        unlike = energy(now - self._background.ravel()) > _UNLIKE * whole
        deep = self.shadowed and unlike and gain < SHADOWED * self._usual_gain
        self.shadowed = deep or (direct < SHADOWED * echoes and self._usual_gain > 0)
        if self.shadowed:
            self.lost = self._has_new_los(now * (gain / self._usual_gain), share * whole)
            return 1 / max(echoes, direct / SHADOWED)
        # A LoS that grows this much was learned in a shadow.
        self.lost = direct * SHADOWED > echoes and gain * SHADOWED**0.5 > self._first_gain > 0
        self._first_gain = self._first_gain or gain
        self._usual_gain = max(gain, 0.98 * self._usual_gain)
        return 1.0

    def _has_new_los(self, now: Complex, los_power: float) -> bool:
        """Whether nearly the LoS's power comes from where the background has much less."""
        beams = self.axes.steering @ self._combiner.T
        beams = beams.conj() / (np.linalg.norm(beams, axis=1, keepdims=True) + 1e-20)
        heights, before = (
            power(beams @ channel.reshape(beams.shape[1], -1)).sum(axis=1)
            for channel in (now, self._background)
        )
        best = heights.argmax()
        return bool(heights[best] > max(_NEW_LOS**2 * los_power, _NEW_OVER_OLD * before[best]))

    def _learn(self, time_s: float, change: Complex, nuisance: Complex) -> None:
        self._blocks += 1
        rate = learning_rate(time_s - self._learned_s, self._blocks, self._window_s)
        step = change if self.shadowed else change + _LOS_LEARNING * nuisance
        self._background = self._background + np.float32(rate) * step.reshape(
            self._background.shape
        )
        self._learned_s = time_s

    def _snapshots(self, time_s: Real, channel: Complex, basis: Complex) -> Snapshots:
        shape = (-1, len(self._combiner), channel.shape[-1])
        time_s, channel, group = self._recent.window(
            time_s, channel.reshape(shape), np.zeros(len(time_s), int), self._window_s
        )
        common, background = self._common(), self._background.reshape(shape)
        many = self._weights.shape[-1] >= _MANY_ELEMENTS
        inverse = equaliser(common) if many else equaliser(common, caution=1.0)
        if many:
            inverse = inverse * los_ramp(self.axes, power(common))
        return Snapshots(
            "s",
            self.axes,
            time_s,
            (channel - background) * inverse,
            group,
            self._combiner[None],
            background * inverse,
            self.los_sine,
            basis.reshape(shape) * inverse,
        )


def _typical(candidates: Complex, symbols: Complex) -> Complex:
    """The earliest of these frames whose sizes are near those of a quarter of all frames."""
    apart = ((abs(symbols) - abs(candidates)[:, None]) ** 2).sum(axis=(2, 3, 4))
    near = np.sort(apart, axis=1)[:, 1 + len(symbols) // 4]
    return np.asarray(candidates[np.argmax(near <= faults.SPREAD * near.min())])


def _has_signal(symbols: Complex, axes: Axes) -> bool:
    """Whether each frame is more like the one before last than noise would be, by half."""
    symbols = symbols / (np.linalg.norm(symbols, axis=(1, 2), keepdims=True) + 1e-20)
    match = (symbols[2:] * symbols[:-2].conj()).sum(axis=1)
    sizes = np.sqrt(power(symbols).sum(axis=(1, 3)))
    best = np.vecdot(timing_ramps(match, axes.offset_hz).conj()[:, None], match)
    alike = power(best / (sizes[2:] * sizes[:-2] + 1e-20)).mean(axis=1)
    _, slots, chains, subcarriers = symbols.shape
    by_chance = (1 + 2 * np.log(subcarriers) / chains) / (slots * subcarriers)
    return bool(np.median(alike) > min(1.5 * by_chance, 0.5))


def _gain_steps(chains: Complex) -> Complex:
    """What would undo each frame's gain steps."""
    order = abs(chains).argsort(axis=1)
    middle = np.take_along_axis(chains, order[:, [order.shape[1] // 2]], axis=1)
    steps = faults.gain_steps(chains / _nonzero(middle))
    return np.where((steps != 1).any(axis=1, keepdims=True), steps * middle, 1)


def _stand_out(chains: Complex) -> Mask:
    """The frames whose chains have quite another balance than most of the block has."""
    levels = np.log(abs(chains) + 1e-6)
    levels -= levels.mean(axis=1, keepdims=True)
    middle = len(levels) // 2
    apart = np.ptp(levels - np.sort(levels, axis=0)[middle], axis=1)
    return np.asarray(apart > faults.SPREAD * np.sort(apart)[middle])


def _nonzero(gain: Complex) -> Complex:
    return np.where(abs(gain) > 1e-6, gain, 1e-6).astype(np.complex64)
