"""What a UE sends, and what it does to that from one occasion to the next."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pydantic import Field

from isac.drivers.interface.array import Complex
from isac.drivers.support.userfile import Section

_DROP_DB = -20.0
_POWER_STEP_DB = (1.0, 4.0)
# Any two UEs of a cell then agree within 0.1 ppm.
_OWN_PPM = 0.05


@dataclass(frozen=True, eq=False)
class UeSignal:
    """The samples that a UE is given. The emulator does not know what they carry.

    Attributes:
        occasions: the first sample and the samples of each one in a cycle, in order.
        cycle: the samples after which they repeat.
        advance_s: one step of timing advance.
    """

    occasions: Sequence[tuple[int, Complex]]
    cycle: int
    rate_hz: float
    carrier_hz: float
    advance_s: float


class Occasion(NamedTuple):
    """``gain`` has the phase, and is 0 if the UE skips the occasion."""

    late_s: float
    gain: complex


class UeBehaviour(Section):
    """Keys of a scene's ``[[ue]]``. What is not given is drawn from the seed.

    Attributes:
        power_db: its LoS against the scene's ``snr_db``, between its steps of power.
        carrier_ppm: against the cell's carrier.
        timing_s: against the cell's timing. By default it is within half a step of timing advance.
        advance_every_s: like ``power_every_s``, the time between two steps. With 0 there are none.
        skipped: like ``dropped``, a share of the occasions.
    """

    power_db: float = Field(0.0, ge=-200, le=100)
    carrier_ppm: float | None = Field(None, ge=-1, le=1)
    timing_s: float | None = Field(None, ge=-1e-5, le=1e-5)
    jitter_s: float = Field(3e-9, ge=0, le=1e-6)
    advance_every_s: float = Field(0.5, ge=0)
    power_every_s: float = Field(0.2, ge=0)
    skipped: float = Field(0.02, ge=0, le=1)
    dropped: float = Field(0.02, ge=0, le=1)


class Conduct:
    """One UE's draws. Each depends on the seed and the occasion alone, in whatever order."""

    def __init__(self, behaviour: UeBehaviour, advance_s: float, seed: Sequence[int]) -> None:
        self._behaviour, self._advance_s, self._seed = behaviour, advance_s, seed
        ppm, timing, *self._phases = np.random.default_rng(seed).uniform(-1, 1, 4).tolist()
        self.carrier_ppm = (
            ppm * _OWN_PPM if behaviour.carrier_ppm is None else behaviour.carrier_ppm
        )
        self._timing_s = (
            timing * advance_s / 2 if behaviour.timing_s is None else behaviour.timing_s
        )

    def occasion(self, number: int, time_s: float) -> Occasion:
        behaviour, rng = self._behaviour, self._rng(0, number)
        skip, drop, turns = rng.random(3).tolist()
        advance = np.sign(self._stepped(1, time_s, behaviour.advance_every_s))
        late_s = self._timing_s + advance * self._advance_s + rng.normal(0, behaviour.jitter_s)
        step = self._stepped(2, time_s, behaviour.power_every_s)
        gain_db = behaviour.power_db + np.sign(step) * np.interp(abs(step), (0, 1), _POWER_STEP_DB)
        gain_db += _DROP_DB * (drop < behaviour.dropped)
        gain = 10 ** (gain_db / 20) * np.exp(2j * np.pi * turns) * (skip >= behaviour.skipped)
        return Occasion(float(late_s), complex(gain))

    def _stepped(self, kind: int, time_s: float, every_s: float) -> float:
        """0 and a draw from -1 to 1 in turn, so that a loop steps away and then back."""
        count = int(time_s / every_s + 1 + self._phases[kind - 1]) if every_s else 0
        return float(self._rng(kind, count).uniform(-1, 1)) if count % 2 else 0.0

    def _rng(self, kind: int, number: int) -> np.random.Generator:
        return np.random.default_rng([*self._seed, kind + 1, number % (1 << 62)])
