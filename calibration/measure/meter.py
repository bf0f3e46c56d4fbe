"""Playing codes on a bench, and reading the source through them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np

from isac.calibration import acceptance
from isac.calibration.errors import CalibrationError
from isac.calibration.measure.codes import Trials
from isac.calibration.record.fields import Shifters
from isac.calibration.record.shifters import MeasuredArray
from isac.calibration.sources.readings import Delays, HeardSource, Readings, Real, by_role
from isac.drivers.bench import Bench, play_dwells
from isac.drivers.interface.array import LIGHT_M_S, ArraySpec, Codes, Complex

Progress: TypeAlias = Callable[[str], None]
"""Told what the measurement is doing now."""

_DWELLS_AT_ONCE = 64


def quietly(_stage: str) -> None:
    pass


@dataclass
class Sampler:
    """Captures that are known not to clip. It counts their samples."""

    bench: Bench
    progress: Progress = quietly
    samples: int = 0

    def capture(self, codes: Codes, length: int) -> Complex:
        """One dwell for each entry, ``(D, 2, length)``."""
        full_scale = self.bench.receiver.spec.full_scale
        signals = []
        for capture in play_dwells(self.bench, codes, length):
            share = capture.clipped(full_scale) / capture.samples.size
            if share > acceptance.MOST_CLIPPED:
                raise CalibrationError(
                    "clipping",
                    f"{share:.1%} of a dwell's samples are at the converter's limit; lower the "
                    "receiver's gain_db, or the source's power, by 10 dB",
                )
            signals.append(capture.signal(full_scale))
        self.samples += len(codes) * length
        return np.stack(signals)


@dataclass(frozen=True, eq=False)
class Meter:
    """A bench that hears its source.

    Attributes:
        reference: one entry, whose beams hear the source well on both chains.
        chain_delay_s: None until it is known.
        shifters: what is known of the codes' own errors.
    """

    sampler: Sampler
    source: HeardSource
    reference: Codes
    chain_delay_s: float | None = None
    shifters: Shifters | None = None

    @cached_property
    def spec(self) -> ArraySpec:
        spec = self.sampler.bench.array.spec
        return MeasuredArray.of(spec, self.shifters) if self.shifters else spec

    @property
    def cycles(self) -> Real:
        """The elements' positions, in wavelengths of the source."""
        return np.asarray(np.array(self.spec.element_m) * self.source.frequency_hz / LIGHT_M_S)

    def gated(self) -> Self:
        """A meter that treats a room's echoes alike in every dwell, and so does not fit them."""
        return replace(self, source=self.source.gated())

    def read(self, trials: Trials) -> tuple[Readings, Delays | None]:
        return self.reduce(self.sampler.capture(trials.codes, self.source.length), trials)

    def reduce(self, signals: Complex, trials: Trials) -> tuple[Readings, Delays | None]:
        factors = self.spec.weights(trials.codes).conj()
        readings, delays = self.source.read(signals, factors, trials.tested, self.chain_delay_s)
        rounding = self.rounded_away(signals, trials) ** 2
        return replace(readings, variance=readings.variance + rounding), delays

    def rounded_away(self, signals: Complex, trials: Trials) -> Real:
        """The largest ratio that the converter may have hidden in each dwell.

        Noise of over half a step lets averaging see below one step, and then nothing is hidden.
        """
        half_step = 0.5 / self.sampler.bench.receiver.spec.full_scale
        reference, tested = by_role(signals, trials.tested).std(axis=-1).T
        return np.asarray((tested < half_step) * half_step / np.maximum(reference, half_step))

    def read_many(self, trials: Trials) -> Readings:
        """Any number of dwells, through the delay gate so that they can be compared."""
        meter, starts = self.gated(), range(0, len(trials.tested), _DWELLS_AT_ONCE)
        return Readings.join([meter.read(trials[n : n + _DWELLS_AT_ONCE])[0] for n in starts])
