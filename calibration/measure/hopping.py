"""Hopping the array's LO and the transmitter together across a band, and reading the elements."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from isac.calibration import acceptance
from isac.calibration.errors import CalibrationError
from isac.calibration.measure import checks, codes
from isac.calibration.measure.meter import Meter
from isac.calibration.record.calibration import steering
from isac.calibration.solve.band import BandFit, fit_band
from isac.calibration.solve.solver import solve
from isac.calibration.sources.readings import ChainDelay, Mask, Real
from isac.calibration.sources.target import Target
from isac.calibration.sources.wideband import Wideband
from isac.drivers.bench import Bench, BenchSpec
from isac.drivers.interface.array import LIGHT_M_S, Complex
from isac.drivers.interface.protocols import Tunable
from isac.drivers.support.errors import DeviceError, InputError

BandHz: TypeAlias = tuple[float, float]
"""The lowest and the highest frequency that may be transmitted on."""

_FEWEST_HOPS, _MOST_HOPS = 24, 64
_GUARD = 0.55
"""Bandwidths from the outermost carriers to the band's edges, so the signal stays inside it."""

_DIRECTIONS_A_BEAMWIDTH = 16


def check_band(bench: BenchSpec, band_hz: BandHz) -> None:
    """Refuse a band that does not suit the bench. No device is asked."""
    low_hz, high_hz = band_hz
    named = f"the band from {low_hz / 1e9:.6g} to {high_hz / 1e9:.6g} GHz"
    if not low_hz <= bench.carrier_hz <= high_hz:
        raise InputError(
            f"{named} does not hold the bench's carrier, {bench.carrier_hz / 1e9:.6g} GHz; give "
            "its low edge and then its high one in hertz, as in 10.0e9,10.5e9"
        )
    narrowest_hz = acceptance.NARROWEST_BAND * bench.receiver.sample_rate_hz
    widest_hz = acceptance.WIDEST_BAND * bench.carrier_hz
    if not narrowest_hz <= high_hz - low_hz <= widest_hz:
        raise InputError(
            f"{named} cannot be used; on this bench give one that is {narrowest_hz / 1e6:.0f} to "
            f"{widest_hz / 1e6:.0f} MHz wide"
        )
    if not bench.transmitter_controlled:
        raise _cannot_hop("its source is an outside one, which cannot be made to follow")


def require_hopping(bench: Bench, target: Target, band_hz: BandHz) -> None:
    """Refuse a bench that cannot hop across the band. Nothing is transmitted."""
    check_band(bench.spec, band_hz)
    if target.is_tone:
        raise InputError("a tone cannot be hopped across a band; use the bench's own transmitter")
    if not isinstance(bench.array, Tunable):
        raise _cannot_hop(
            "its array has no LO that can be tuned, and retuning the radio in its place may change "
            "the phase between the chains"
        )
    if not isinstance(bench.transmitter, Tunable):
        raise _cannot_hop("its transmitter cannot be tuned")
    margin_hz = _GUARD * bench.receiver.spec.sample_rate_hz
    with _coming_back(bench):
        for edge_hz in (band_hz[0] + margin_hz, band_hz[1] - margin_hz):
            try:
                _tune(bench, edge_hz)
            except InputError as error:
                raise InputError(f"the bench does not reach the band's edge: {error}") from None


def hop_carriers(band_hz: BandHz, bandwidth_hz: float) -> Real:
    """Half a bandwidth apart: the delay gate then removes every echo that the hops would alias.

    Where that takes too many, they are unevenly spaced, which spreads such an echo into noise.
    """
    low_hz, high_hz = band_hz[0] + _GUARD * bandwidth_hz, band_hz[1] - _GUARD * bandwidth_hz
    wanted = np.ceil((high_hz - low_hz) / (bandwidth_hz / 2)) + 1
    carriers_hz, step_hz = np.linspace(
        low_hz, high_hz, int(np.clip(wanted, _FEWEST_HOPS, _MOST_HOPS)), retstep=True
    )
    slack_hz = max(step_hz - bandwidth_hz / 2, 0)
    carriers_hz[1:-1] += slack_hz * np.random.default_rng(0).uniform(
        -0.5, 0.5, len(carriers_hz) - 2
    )
    return np.asarray(carriers_hz)


@dataclass(frozen=True, eq=False)
class Hops:
    """The ``live`` elements across a band, without the room's echoes."""

    fit: BandFit
    live: Mask
    centre_hz: float
    span_hz: float
    chain_delay: ChainDelay

    def errors(self, carrier_hz: float) -> Complex:
        """What the elements do beyond what was expected of them: ``(2, N)``, 1 where not live."""
        logs = np.zeros(self.live.shape, dtype=complex)
        logs[self.live] = self.fit.centre + self.fit.slope * self._place(carrier_hz)
        return np.asarray(np.exp(logs))

    def echo_variance(self, carrier_hz: float) -> float:
        """Of each complex logarithm. Away from the centre, the slopes' own error adds to it."""
        return self.fit.echo_variance + self.fit.slope_variance * self._place(carrier_hz) ** 2

    def _place(self, carrier_hz: float) -> float:
        return (carrier_hz - self.centre_hz) / self.span_hz


def measure_hops(meter: Meter, target: Target, band_hz: BandHz, expected: Complex) -> Hops:
    """Play one round of codes on each carrier. ``expected`` is a rough response, 0 if dead."""
    source, spec, bench = meter.source, meter.spec, meter.sampler.bench
    assert isinstance(source, Wideband)
    carriers_hz, live = hop_carriers(band_hz, source.bandwidth_hz), expected != 0
    seen, delays_s = [], []
    with _coming_back(bench):
        for number, carrier_hz in enumerate(carriers_hz.tolist()):
            meter.sampler.progress(
                f"Hopping to {carrier_hz / 1e9:.4f} GHz ({number + 1} of {len(carriers_hz)})"
            )
            _tune(bench, carrier_hz)
            trials = codes.orthogonal(spec, meter.reference, range(number, number + 1))
            signals = meter.sampler.capture(trials.codes, source.length)
            source = _followed(source, signals[0, 1], carrier_hz)
            there = replace(meter, source=source, chain_delay_s=None).gated()
            readings, delays = there.reduce(signals, trials)
            checks.require_heard(readings)
            assert delays is not None
            delays_s.append(delays.chain.delay_s)
            wavefront = target.wavefront(spec.element_m, carrier_hz)
            seen.append(solve(readings, spec.wired).seen[live] / (expected * wavefront)[live])

    centre_hz, span_hz = float(carriers_hz[[0, -1]].mean()), float(np.ptp(carriers_hz))
    chain, element = np.nonzero(live)
    vectors = _echo_vectors(spec.element_m, target, centre_hz)[:, element]
    places = (carriers_hz - centre_hz) / span_hz
    fit = fit_band(places, np.array(seen), (chain == 0).astype(float), vectors)
    checks.require_separable(fit)
    delay_std_s = np.std(delays_s, ddof=1) / np.sqrt(len(delays_s))
    chain_delay = ChainDelay(float(np.mean(delays_s)), float(delay_std_s))
    return Hops(fit, live, centre_hz, span_hz, chain_delay)


def _followed(source: Wideband, signal: Complex, carrier_hz: float) -> Wideband:
    if found := source.followed(signal, carrier_hz):
        return found
    raise CalibrationError(
        "too little signal",
        f"the source was not heard at {carrier_hz / 1e9:.6g} GHz; check that the antennas and "
        "converters cover the band, or give a narrower one",
    )


def _echo_vectors(element_m: tuple[float, ...], target: Target, carrier_hz: float) -> Complex:
    beamwidths = 2 * np.ptp(element_m) * carrier_hz / LIGHT_M_S
    sines = np.linspace(-1, 1, int(_DIRECTIONS_A_BEAMWIDTH * np.clip(beamwidths, 4, 32)))
    waves = steering(element_m, carrier_hz, np.degrees(np.arcsin(sines)))
    # An echo with little delay comes from about as far as the source, so it is as curved.
    return np.asarray(waves / steering(element_m, carrier_hz, target.aoa_deg))


def _tune(bench: Bench, carrier_hz: float) -> None:
    for device in (bench.array, bench.transmitter):
        assert isinstance(device, Tunable)
        device.tune(carrier_hz)


@contextmanager
def _coming_back(bench: Bench) -> Iterator[None]:
    """Return to the bench's carrier, without hiding a failure behind a failure to return."""
    try:
        yield
    except BaseException:
        with suppress(DeviceError):
            _tune(bench, bench.carrier_hz)
        raise
    _tune(bench, bench.carrier_hz)


def _cannot_hop(reason: str) -> InputError:
    return InputError(f"this bench cannot hop across a band: {reason}; calibrate on one carrier")
