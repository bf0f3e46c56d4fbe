"""The one thing that calibration measures: the ratio of the two chains during a dwell.

Both chains share the source's unknown phase, timing and level, so their ratio has none of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Literal, Protocol, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from isac.drivers.interface.array import Complex

Real: TypeAlias = NDArray[np.float64]
Index: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Readings:
    """``D`` dwells. In each, one chain is under test and the other is the reference.

    Attributes:
        factors: ``(D, 2, N)``, what the codes multiply each element by: the conjugate weights.
        tested: the chain under test.
        ratio: its output over the reference's, for the direct path at the band's centre.
        variance: of that complex ratio, from noise.
        level: the reference's amplitude.
        snr: the reference's, over the whole dwell.
    """

    factors: Complex
    tested: Index
    ratio: Complex
    variance: Real
    level: Real
    snr: Real

    def __len__(self) -> int:
        return len(self.ratio)

    def __getitem__(self, rows: slice | Mask) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        names = (field.name for field in fields(cls))
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))

    def outputs(self, seen: Complex) -> tuple[Complex, Complex]:
        """The tested and the reference chain's outputs, if the elements see ``seen``, (2, N)."""
        chains = np.sum(self.factors * seen, axis=-1)
        rows = np.arange(len(self))
        return chains[rows, self.tested], chains[rows, 1 - self.tested]

    def element_snr(self, seen: Complex) -> float:
        """The SNR at one element, over a dwell, that would give these ratios their variance."""
        is_tested = self.tested[:, None] == np.arange(2)
        mix = np.where(is_tested, 1, -self.ratio[:, None])[..., None]
        spread = np.sum(np.abs(np.sum(mix * self.factors * seen, axis=1)) ** 2, axis=1)
        noise = self.variance * np.abs(self.outputs(seen)[1]) ** 2
        return float(spread.sum() / max(noise.sum(), 1e-15 * spread.sum()))


@dataclass(frozen=True)
class ChainDelay:
    """How much later chain 1 is than chain 0."""

    delay_s: float
    std_s: float


@dataclass(frozen=True)
class Delays:
    """What only a wideband source shows. Powers are shares of the direct path's.

    Attributes:
        echo_power: of all the paths from other directions that were removed.
        hidden_power: of those too close in delay to be removed, judged by their neighbours.
        early_power: of those that came first, so that ours was not the direct path.
        resolution_s: one over the bandwidth.
    """

    chain: ChainDelay
    echo_power: float
    hidden_power: float
    early_power: float
    resolution_s: float


class HeardSource(Protocol):
    """A source that has been found, and the way to read it."""

    @property
    def kind(self) -> Literal["ofdm", "tone"]: ...

    @property
    def frequency_hz(self) -> float: ...

    @property
    def length(self) -> int:
        """The samples in a dwell."""

    @property
    def averaging(self) -> float:
        """A dwell's SNR over that on one subcarrier."""

    def gated(self) -> Self:
        """The same source, read through a fixed delay gate in place of a fit of its echoes."""

    def power(self, signals: Complex) -> Real:
        """The source's power in each of the ``(..., length)`` signals, ``(...)``."""

    def read(
        self, signals: Complex, factors: Complex, tested: Index, chain_delay_s: float | None
    ) -> tuple[Readings, Delays | None]:
        """Reduce ``(D, 2, length)`` signals. A wide band shows the chains' delay, unless given."""


def at_centre(ratio: Complex, tested: Index, offset_hz: Real | float, delay_s: float) -> Complex:
    """Ratios read beside the band's centre, without the turn that the delay adds there."""
    return np.asarray(ratio * np.exp(2j * np.pi * (2 * tested - 1) * offset_hz * delay_s))


def by_role(signals: Complex, tested: Index) -> Complex:
    """``(D, 2, ...)`` in chain order, rearranged as the reference and then the tested chain."""
    chains = np.column_stack([1 - tested, tested])
    return np.asarray(signals[np.arange(len(tested))[:, None], chains])
