"""Snapshots from C-frames and dwells: the ratio of the chains, which neither clocks nor data touch.

With ``w0`` the beam that holds the LoS, a path with the steering vector ``a`` adds
``(w1 - r0 w0)^H a`` to the ratio's background ``r0``, over the LoS in ``w0``.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from isac.testbed.dsp.base import Complex, Integer, Real, power
from isac.testbed.dsp.frames import Frames
from isac.testbed.dsp.phasors import phasors
from isac.testbed.frontend import faults
from isac.testbed.frontend.line_of_sight import (
    chain_phase_is_open,
    los_weights,
    peak_sine,
    with_chain_turn,
)
from isac.testbed.frontend.products import chain_products, chain_ratio
from isac.testbed.frontend.recent import SHADOWED, Recent, learning_rate
from isac.testbed.frontend.window import Axes, Snapshots

# Beams that have not been used for this long are forgotten, which bounds the memory.
_FORGOTTEN_S = 5.0
# More frames than this, each with beams of its own, are no sweep.
_MOST_NEW_PAIRS = 100
_RELOCATE_S = 0.5
# A shadow that lasts this long may be a source that has left the beam.
_LONGEST_SHADOW_S = 2.0
# The reference beam's power changes by this share in the lightest shadow that is allowed for.
_LEAST_SHADOW = 0.1


@dataclass(eq=False)
class _Pair:
    """One pair of beams.

    Attributes:
        weights: ``(2, N)``, the beam that holds the LoS first.
        level: that beam's usual power.
    """

    number: int
    reference: int
    weights: Complex
    ratio: Complex
    level: float
    seen_s: float
    visits: int = 1
    misfit: float = np.inf


class RatioStream:
    """C-frames with any beams. Its attributes are those of ``PilotStream``."""

    def __init__(self, frames: Frames, window_s: float, los_sine: float | None) -> None:
        weights = frames.c_weights
        self._weighted = weights is not None and frames.manifold is not None
        elements = weights.shape[-1] if weights is not None and self._weighted else 1
        self.axes, self._window_s = Axes.of(frames, elements), window_s
        self.los_sine, self.shadowed, self.lost = 0.0, False, False
        self._pairs: dict[bytes, _Pair] = {}
        self._turns, self._outliers = faults.QuarterTurns(), faults.Outliers()
        self._recent, self._made = Recent(), 0
        self._located_s = self._clear_s = -np.inf
        self._revisit_s, self._chain_turn = 0.0, np.ones(2, np.complex64)
        self._stated_sine, self._turn_is_open = los_sine, chain_phase_is_open(frames)

    @classmethod
    def start(cls, frames: Frames, window_s: float, los_sine: float | None) -> Self | None:
        """It is None if the chains have nothing in common."""
        assert frames.c_symbols is not None
        symbols = frames.c_symbols
        heights, cross = chain_products(symbols)
        sizes = heights.sum(axis=2).prod(axis=1) + 1e-30
        alike = power(np.fft.fft(cross)).max(axis=1) / sizes
        _, count, _, subcarriers = symbols.shape
        by_chance = (1 + np.log(subcarriers)) / (count * subcarriers)
        heard = np.quantile(alike, 0.9) > min(2 * by_chance, 0.5)
        return cls(frames, window_s, los_sine) if heard else None

    def suits(self, frames: Frames) -> bool:
        return self._weighted == (frames.c_weights is not None and frames.manifold is not None)

    def feed(self, frames: Frames, tally: faults.Tally) -> Snapshots | None:
        """The window that ends with these frames. It is None if none of them is good."""
        assert frames.c_time_s is not None
        time_s = frames.c_time_s
        pairs, group, ratio, level = self._ratios(frames)
        if len(pairs) == len(group) > _MOST_NEW_PAIRS and all(pair.visits == 1 for pair in pairs):
            tally[faults.NEVER_AGAIN] += len(group)
            self._pairs.clear()
            return None
        background = np.array([pair.ratio for pair in pairs])[group]
        if time_s[0] > self._located_s + _RELOCATE_S or any(pair.visits == 1 for pair in pairs):
            self._locate(float(time_s[0]))
        own = np.vecdot(background, background).real + 1e-20
        gains = np.vecdot(background, ratio) / own
        if len(self._pairs) == 1:
            turns = self._turns.of(np.column_stack([np.ones_like(gains), gains]), 0)[:, 1]
            tally[faults.QUARTER_TURNS] += int(np.count_nonzero(turns != 1))
            ratio, gains = ratio * turns.conj()[:, None], gains * turns.conj()

        usual = np.array([pair.level for pair in pairs])[group]
        trust = usual / usual.max()  # the ratio is noisy where neither beam holds the LoS
        misfit = power(ratio - background).mean(axis=1) * trust
        dark = (level < SHADOWED**2 * usual) & (misfit > faults.LEAST_FAULT)
        self.shadowed = bool(np.count_nonzero(dark) > len(dark) / 2)
        if self.shadowed:
            self.lost = time_s[-1] > self._clear_s + _LONGEST_SHADOW_S
            return None
        self._clear_s = float(time_s[-1])
        if np.median(abs(np.log(level / usual))) > _LEAST_SHADOW:
            # A light shadow raises the echoes against the LoS. A change of gain does not.
            los = background.mean(axis=1, keepdims=True)
            lit = los + (ratio - los) * np.sqrt(level / usual, dtype=np.float32)[:, None]
            if (left := power(lit - background).mean(axis=1) * trust).sum() < misfit.sum():
                ratio, misfit, level = lit, left, usual

        # A mover shows in some beams only, so what is usual is known once all have come again.
        known = len(self._pairs) == 1 or min(pair.visits for pair in pairs) > 2
        limit = self._outliers.limit(misfit, _before(misfit, group, pairs)) if known else np.inf
        if (suspect := np.flatnonzero((misfit > limit) & ~dark)).size:
            ratio[suspect] /= faults.gain_steps(gains[suspect, None])
            misfit[suspect] = power(ratio - background)[suspect].mean(axis=1) * trust[suspect]
            tally[faults.GAIN_STEPS] += int(np.count_nonzero(misfit[suspect] <= limit))
        good = (misfit <= limit) & ~dark
        self._outliers.note(misfit, good)
        self.lost = self._outliers.run >= max(faults.FEWEST_FRAMES, len(good))
        tally[faults.CHANGED if self.lost else faults.DAMAGED] += int(
            np.count_nonzero(~good & ~dark)
        )
        if not good.any():
            return None
        self._learn(pairs, group[good], ratio[good], level[good], float(time_s[-1]))
        numbers = np.array([pair.number for pair in pairs])[group[good]]
        window_s = max(self._window_s, self._revisit_s)
        return self._snapshots(*self._recent.window(time_s[good], ratio[good], numbers, window_s))

    def _ratios(self, frames: Frames) -> tuple[list[_Pair], Integer, Complex, Real]:
        """The pairs of beams in these frames; each frame's pair, ratio and reference power."""
        assert frames.c_symbols is not None
        assert frames.c_time_s is not None
        symbols, weights = frames.c_symbols, frames.c_weights
        heights, cross = chain_products(symbols)
        keys = [b""] * len(symbols) if weights is None else [each.tobytes() for each in weights]
        order = {key: number for number, key in enumerate(dict.fromkeys(keys))}
        group = np.array([order[key] for key in keys])
        oldest_s = frames.c_time_s[0] - _FORGOTTEN_S
        self._pairs = {key: pair for key, pair in self._pairs.items() if pair.seen_s > oldest_s}
        known = [self._pairs.get(key) for key in order]
        levels = heights.mean(axis=2) / symbols.shape[1]
        reference = np.array(
            [
                pair.reference if pair else levels[group == number].sum(axis=0).argmax()
                for number, pair in enumerate(known)
            ]
        )
        rows, chain = np.arange(len(group)), reference[group]
        ratio = chain_ratio(heights, cross, chain == 1).astype(np.complex64)
        for (key, number), pair in zip(order.items(), known, strict=True):
            if pair is None:
                mine, first = np.flatnonzero(group == number), reference[number]
                beams = (
                    np.eye(2, 1, -1) if weights is None else weights[mine[0], [first, 1 - first]]
                )
                self._pairs[key] = _Pair(
                    self._made,
                    first,
                    (beams if self._weighted else np.eye(2, 1, -1)).astype(np.complex64),
                    _median(ratio[mine]),
                    float(np.median(levels[mine, first])),
                    float(frames.c_time_s[mine[0]]),
                )
                self._made += 1
        return [self._pairs[key] for key in order], group, ratio, levels[rows, chain]

    def _locate(self, time_s: float) -> None:
        """The LoS is the one path that best gives every pair's powers and ratio."""
        self._located_s = time_s
        if not self._weighted:
            return
        pairs = self._pairs.values()
        clear = los_weights(self.axes)
        seen = np.array([np.sqrt(pair.level) * np.array([1, pair.ratio @ clear]) for pair in pairs])
        beams = np.array([pair.weights for pair in pairs]).conj() @ self.axes.steering.T
        terms = seen.conj()[..., None] * beams
        norms = power(beams).sum(axis=(0, 1)) + 1e-20
        if self._turn_is_open:
            rows, held = np.arange(len(terms)), np.array([pair.reference for pair in pairs])
            first, second = terms[rows, held], terms[rows, 1 - held]
            cross = (first * second.conj()).sum(axis=0)
            heights = abs(first + second * phasors(np.angle(cross))).sum(axis=0) ** 2 / norms
            self.los_sine, turn = with_chain_turn(self.axes, heights, cross, self._stated_sine)
            self._chain_turn[1] = turn
            return
        self.los_sine = peak_sine(self.axes, abs(terms.sum(axis=1)).sum(axis=0) ** 2 / norms)

    def _learn(
        self, pairs: list[_Pair], group: Integer, ratio: Complex, level: Real, time_s: float
    ) -> None:
        mine = (group == np.arange(len(pairs))[:, None]).astype(np.float32)
        counts = mine.sum(axis=1)
        mine /= np.maximum(counts, 1)[:, None]
        since_s = time_s - np.array([pair.seen_s for pair in pairs])
        visits = np.array([pair.visits for pair in pairs])
        rates = (learning_rate(since_s, visits, self._window_s) * (counts > 0)).tolist()
        for pair, rate, mean, power_now in zip(
            pairs, rates, mine @ ratio, mine @ level, strict=True
        ):
            pair.ratio = pair.ratio + rate * (mean - pair.ratio)
            pair.level += rate / 4 * (power_now - pair.level)
            pair.seen_s, pair.visits = time_s, pair.visits + 1
        if (visits > 1).any():
            self._revisit_s = min(float(np.median(since_s[visits > 1])), _FORGOTTEN_S / 4)

    def _snapshots(self, time_s: Real, ratio: Complex, numbers: Integer) -> Snapshots:
        by_number = {pair.number: pair for pair in self._pairs.values()}
        used, group = np.unique(numbers, return_inverse=True)
        pairs = [by_number[number] for number in used.tolist()]
        background = np.array([pair.ratio for pair in pairs])
        turns = self._chain_turn[[[pair.reference, 1 - pair.reference] for pair in pairs]]
        beams = np.array([pair.weights for pair in pairs]).conj() * turns[..., None]
        held, scan = beams.swapaxes(0, 1)
        los = held @ self.axes.vector(self.los_sine) if self._weighted else np.ones(len(pairs))
        los = los.astype(np.complex64)[:, None]
        return Snapshots(
            "c",
            self.axes,
            time_s,
            ((ratio - background[group]) * los[group])[:, None],
            group,
            (scan - background.mean(axis=1, keepdims=True) * held)[:, None],
            (background * los)[:, None],
            self.los_sine,
        )


def _before(misfit: Real, group: Integer, pairs: list[_Pair]) -> Real:
    """For each frame, the misfit of its pair's frame before it. The pairs keep the last."""
    before = []
    for number, value in zip(group.tolist(), misfit.tolist(), strict=True):
        before.append(pairs[number].misfit)
        pairs[number].misfit = value
    return np.array(before)


def _median(values: Complex) -> Complex:
    return np.asarray(np.median(values.real, axis=0) + 1j * np.median(values.imag, axis=0)).astype(
        np.complex64
    )
