"""What a measurement says about the board, once the room's echoes are removed or allowed for."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from isac.calibration import acceptance
from isac.calibration.measure.elements import Measurement
from isac.calibration.measure.hopping import BandHz, Hops, measure_hops
from isac.calibration.record import validity
from isac.calibration.record.accuracy import echo_correlation
from isac.calibration.record.fields import Band, Chain, Conditions, Element, Quality
from isac.calibration.solve.solver import tabulate, tabulate_slopes
from isac.calibration.sources.readings import ChainDelay, Mask, Real
from isac.calibration.sources.target import Target
from isac.drivers.interface.array import LIGHT_M_S, Complex


@dataclass(frozen=True, eq=False)
class BoardResponse:
    """The board's response on the bench's carrier.

    Attributes:
        response: ``(2, N)``, up to one common factor.
        noise_covariance: of the flattened response's phases, and equally of its gains in nepers.
        echo_error: the rms phase error that echoes may have left, in radians.
        echo_power: of the echoes that were removed, as a share of the direct path's.
    """

    measurement: Measurement
    target: Target
    response: Complex
    noise_covariance: Real
    echo_error: float
    echo_power: float
    hops: Hops | None = None

    @classmethod
    def of(cls, measurement: Measurement, target: Target, band_hz: BandHz | None) -> Self:
        """With a band, this goes on to hop across it."""
        meter, solution, delays = measurement.meter, measurement.solution, measurement.delays
        carrier_hz = meter.source.frequency_hz
        response = solution.seen / target.wavefront(meter.spec.element_m, carrier_hz)
        if band_hz:
            hops = measure_hops(meter, target, band_hz, response * solution.live)
            noise = np.eye(response.size) * hops.fit.noise_variance / 2
            error = float(np.sqrt(hops.echo_variance(carrier_hz) / 2))
            response = response * hops.errors(carrier_hz)
            return cls(measurement, target, response, noise, error, hops.fit.echo_power, hops)
        hidden = delays.hidden_power if delays else 10 ** (acceptance.ASSUMED_ECHO_DB / 10)
        error, power = float(np.sqrt(hidden / 2)), delays.echo_power if delays else 0.0
        return cls(measurement, target, response, solution.log_covariance, error, power)

    def factors(self, response: Complex, wired: Mask) -> tuple[Chain, tuple[Element, ...]]:
        """A response as a record's fields, with this measurement's uncertainties and delay."""
        meter = self.measurement.meter
        echoes = echo_correlation(meter.spec.element_m, meter.source.frequency_hz)
        covariance = self.noise_covariance + self.echo_error**2 * np.tile(echoes, (2, 2))
        chain, elements = tabulate(response, wired, wired & self.live, covariance)
        if delay := self._chain_delay:
            chain = chain.model_copy(update={"delay_s": delay.delay_s, "delay_std_s": delay.std_s})
        return chain, elements

    @property
    def live(self) -> Mask:
        return self.measurement.solution.live

    def band(self, band_hz: BandHz | None) -> Band | None:
        if band_hz is None or (hops := self.hops) is None:
            return None
        per_hz = np.zeros(self.live.shape, dtype=complex)
        per_hz[self.live] = hops.fit.slope / hops.span_hz
        std_per_hz = np.sqrt(hops.fit.slope_variance / 2) / hops.span_hz
        return tabulate_slopes(
            band_hz, per_hz, self.measurement.meter.spec.wired, self.live, std_per_hz
        )

    def conditions(self) -> Conditions:
        meter = self.measurement.meter
        bench = meter.sampler.bench
        return Conditions(
            carrier_hz=bench.carrier_hz,
            source_hz=meter.source.frequency_hz,
            sample_rate_hz=bench.receiver.spec.sample_rate_hz,
            if_hz=validity.setting(bench.info, "if_hz"),
            gain_db=validity.setting(bench.info, "gain_db"),
        )

    def quality(self) -> Quality:
        measurement = self.measurement
        return Quality(
            snr_db=10 * np.log10(measurement.snr),
            residual=measurement.solution.residual,
            noise_residual=measurement.solution.noise_residual,
            samples=measurement.meter.sampler.samples,
            echo_db=10 * np.log10(self.echo_power) if self._echoes_seen else None,
        )

    def notes(self) -> Iterator[str]:
        """What the user should know about a measurement that passed."""
        meter = self.measurement.meter
        for index in np.flatnonzero((meter.spec.wired & ~self.live).any(axis=0)):
            yield f"element {index + 1} is dead, and is left out"
        yield from self._echo_notes()

    @property
    def _chain_delay(self) -> ChainDelay | None:
        if self.hops:
            return self.hops.chain_delay
        delay, delays = self.measurement.chain_delay, self.measurement.delays
        if not (delay and delays):
            return delay
        # A hidden echo also tilts the phase, by up to its own size across the band.
        tilt_s = self.echo_error * delays.resolution_s / (2 * np.pi)
        return ChainDelay(delay.delay_s, float(np.hypot(delay.std_s, tilt_s)))

    @property
    def _echoes_seen(self) -> bool:
        return self.echo_power > 10 ** (acceptance.FAINTEST_ECHO_DB / 10)

    def _echo_notes(self) -> Iterator[str]:
        error_deg, delays = np.degrees(self.echo_error), self.measurement.delays
        widened = f"so the uncertainties are widened by {error_deg:.2g}°"
        if delays is None:
            yield (
                f"a tone cannot tell the room's echoes from the direct path, {widened}, which is "
                "usual in a room; calibrate on the bench's own transmitter, with --band-hz"
            )
        elif error_deg > acceptance.NOTED_ECHO_ERROR_DEG and self.hops:
            yield (
                f"echoes that travel less than {LIGHT_M_S / self.hops.span_hz:.2g} m further than "
                f"the direct path could be removed only in part, {widened}; clear what stands near "
                "the line from the source to the array, or give a wider band"
            )
        elif error_deg > acceptance.NOTED_ECHO_ERROR_DEG:
            yield (
                f"echoes that travel less than {LIGHT_M_S * delays.resolution_s / 2:.2g} m further "
                f"than the direct path cannot be separated on one carrier, {widened}; hop across a "
                "band with --band-hz LOW,HIGH, or cover the floor and nearby things with absorber"
            )
