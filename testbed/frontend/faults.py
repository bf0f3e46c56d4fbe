"""Telling a receiver's faults from movers: a fault comes suddenly, and a mover does not."""

from collections import Counter
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from isac.testbed.dsp.base import Complex, Mask, Real

# Fewer frames give no background.
FEWEST_FRAMES = 8
# A faulty frame differs from the background by this share of the LoS's power, by so many times
# as much as frames usually do, and at its onset by so many times as much as the frame before.
LEAST_FAULT = 0.02
SPREAD = 8.0
_OVER_PREVIOUS = 3.0
# A frame whose fault has been undone differs by no more than so many times as much as usual.
_RESTORED = 2.5
# An automatic gain control steps by more than this factor (1.5 dB).
_LEAST_STEP = 1.19
# What is usual is kept by this share from block to block, since movers fade and come back.
_USUAL_KEPT = 0.9

# How many frames had each fault, by the sentence that tells the user.
Tally: TypeAlias = Counter[str]
DAMAGED = "damaged frames: dropped {}, which differ sharply from their neighbours"
CHANGED = "the channel changed suddenly: dropped {} frames, and learned the background anew"
EMPTY = "dropped {} frames that are empty, NaN or infinite"
GAIN_STEPS = (
    "gain steps: corrected {} frames in which one chain's gain had jumped; "
    "turn the receiver's automatic gain control off"
)
NEVER_AGAIN = "dropped {} frames whose beams never come again, and so have no background"
NO_SIGNAL = "no signal: dropped {} frames in which the LoS does not stand out of the noise"
SETTLED_TURNS = "phase jumps: corrected {} frames in which a chain had jumped by quarter turns"
QUARTER_TURNS = SETTLED_TURNS + (
    "; angles and positions rest on the first frame's turns, unless you give the source's direction"
)


@dataclass(eq=False)
class Outliers:
    """Finds the frames that suddenly differ from the background.

    Attributes:
        run: how many of the latest frames were all outliers. A long run is a new channel.
    """

    run: int = 0
    _usual: float | None = None
    _previous: float = 0.0

    def limit(self, misfit: Real, before: Real | None = None) -> float:
        """The misfit above which a frame of this block is faulty.

        ``before`` is that of the last frame with the same beams, if that is not the one before.
        """
        if self._usual is None:  # half of the frames may be another transmitter's
            self._usual = 3 * float(np.sort(misfit)[len(misfit) // 4])
        if self.run >= FEWEST_FRAMES:  # a change that has lasted ends only with usual frames
            return self.restored_limit
        limit = max(SPREAD * self._usual, LEAST_FAULT)
        before = np.append(self._previous, misfit[:-1]) if before is None else before
        onsets = (misfit > limit) & (misfit > _OVER_PREVIOUS * before)
        return limit if self.run or onsets.any() else np.inf

    @property
    def restored_limit(self) -> float:
        """A correction is right only if it brings a frame's misfit under this."""
        return max(_RESTORED * (self._usual or 0.0), LEAST_FAULT / 2)

    def note(self, misfit: Real, good: Mask) -> None:
        """Learn what is usual from a block."""
        if not good.any():
            self.run += len(good)
            return
        kept = misfit[good]
        self.run, self._previous = int(good[::-1].argmax()), float(kept[-1])
        high = float(np.sort(kept)[31 * len(kept) // 32])
        self._usual = max(_USUAL_KEPT * (self._usual or 0.0), high)


@dataclass(eq=False)
class QuarterTurns:
    """Undoes the jumps of receivers whose dividers restart with each packet.

    Intel's 5300 does this at 2.4 GHz. A faded antenna's phase also swings far, so nothing is
    undone until the changes from frame to frame have shown themselves as whole quarter turns.
    """

    _changes: int = 0
    _jumps: int = 0
    _wholeness: float = 0.0

    @property
    def jumping(self) -> bool:
        return self._jumps > self._changes / 4 and self._wholeness > self._jumps / 3

    def of(self, gains: Complex, strongest: int) -> Complex:
        """Each frame's turn of each chain, ``(T, C)``, from its gains over the background."""
        quarters = np.angle(gains * gains[:, strongest, None].conj()) / (np.pi / 2)
        changes = np.delete(np.diff(quarters, axis=0), strongest, axis=1)
        self._changes += changes.size
        jumps = changes[np.rint(changes) % 4 != 0]
        self._jumps += len(jumps)
        self._wholeness += float(np.cos(2 * np.pi * jumps).sum())
        return np.asarray(1j ** (np.rint(quarters) * self.jumping), dtype=np.complex64)


def gain_steps(gains: Complex) -> Complex:
    """Those of the gains that are large enough to be steps, and one in place of the others."""
    sizes = abs(gains)
    return np.where((sizes > _LEAST_STEP) | ((sizes < 1 / _LEAST_STEP) & (sizes > 0.03)), gains, 1)


def sentences(tally: Tally) -> tuple[str, ...]:
    return tuple(text.format(count) for text, count in tally.items() if count)
