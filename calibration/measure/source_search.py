"""Finding the source, and checking that the array is connected as the bench file says."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np

from isac.calibration import acceptance
from isac.calibration.cabling import SWAPPED, Cabling, too_late
from isac.calibration.errors import CalibrationError
from isac.calibration.measure import codes
from isac.calibration.measure.meter import Meter, Sampler
from isac.calibration.measure.tones import ToneSearch
from isac.calibration.sources.readings import HeardSource, Real
from isac.calibration.sources.target import Target
from isac.calibration.sources.wideband import Wideband, dwell_length, sounding_waveform
from isac.drivers.interface.array import Codes, Complex
from isac.drivers.support.errors import InputError

_CANDIDATES = 3


@contextmanager
def listening(sampler: Sampler, target: Target) -> Iterator[Meter]:
    """Find the source. Afterwards the transmitter is off, and the bench back on its carrier.

    Only the stated kind of source is sought. Another signal could come from any direction.
    """
    target.require_distance(getattr(sampler.bench.receiver, "plane_waves", False))
    with ExitStack() as cleanup:
        find = _find_tone if target.is_tone else _find_transmitter
        yield _survey(sampler, find(sampler, target, cleanup), target)


def _find_tone(sampler: Sampler, target: Target, cleanup: ExitStack) -> HeardSource:
    search = ToneSearch(sampler, cleanup)
    if found := search.run(target.tone_hz or sampler.bench.carrier_hz):
        return found
    if not (heard_hz := search.heard_hz):
        raise InputError("the bench cannot be tuned near that tone; check --tone-hz")
    raise _silence(f"a tone from {min(heard_hz) / 1e9:.4g} to {max(heard_hz) / 1e9:.4g} GHz")


def _find_transmitter(sampler: Sampler, target: Target, cleanup: ExitStack) -> HeardSource:
    controlled = sampler.bench.transmitter.controlled
    if not (controlled or target.waveforms):
        raise InputError("an outside source needs a waveform, unless you say that it is a tone")
    sampler.progress("Listening for the transmitter")
    possible = (target.waveforms or (sounding_waveform(),))[: 1 if controlled else None]
    cleanup.enter_context(sampler.bench.transmitting(possible[0]))
    if heard := [source for each in possible if (source := _find_waveform(sampler, each))]:
        return max(heard, key=lambda source: source.match)
    raise _silence("the OFDM waveform (for a tone, such as an HB100's, pass --source tone)")


def _find_waveform(sampler: Sampler, waveform: Complex) -> Wideband | None:
    bench, length = sampler.bench, dwell_length(len(waveform))
    singles = codes.single_elements(bench.array.spec, _CANDIDATES)
    signals = sampler.capture(singles, length).reshape(-1, length)
    loudest = signals[signals.var(axis=1).argmax()]
    return Wideband.find(loudest, waveform, bench.receiver.spec.sample_rate_hz, bench.carrier_hz)


def _silence(sought: str) -> CalibrationError:
    return CalibrationError(
        "too little signal",
        f"nothing rose above the noise while listening for {sought}; check that the source is on "
        "and faces the array, check the carrier and the IF, and raise the source's power or the "
        "receiver's gain_db",
    )


def _survey(sampler: Sampler, source: HeardSource, target: Target) -> Meter:
    """Take each chain's best single element as its first reference."""
    singles = codes.single_elements(sampler.bench.array.spec, _CANDIDATES)
    signals = sampler.capture(singles, source.length)
    power = source.power(signals)
    gain = singles.gain[power.argmax(axis=0), [0, 1]][None]
    reference = Codes(np.zeros_like(gain), gain)
    _check_chains(sampler, source, reference)
    if isinstance(source, Wideband):
        source = source.with_skew(signals)
        if fault := too_late(source.skew, target.prefix, source.rate_hz):
            raise CalibrationError("chain delay", fault)
    return Meter(sampler, source, reference)


def _check_chains(sampler: Sampler, source: HeardSource, beam: Codes) -> None:
    def level_db(table: Codes) -> Real:
        power = source.power(sampler.capture(table, source.length))
        return np.asarray(10 * np.log10(power + np.finfo(power.dtype).tiny))

    cabling = Cabling.measure(beam, level_db)
    if cabling.swapped:
        raise CalibrationError("bad fit", SWAPPED)
    if cabling.own_db.min() - cabling.own_db.max() < acceptance.SILENT_CHAIN_DB:
        raise CalibrationError(
            "too little signal",
            f"chain {cabling.own_db.argmin()} hears nothing; check its cable, and its "
            "beamformer's power",
        )
    if not cabling.separate.all():
        raise CalibrationError(
            "bad fit",
            f"chain {cabling.separate.argmin()} still hears the source with all its elements off, "
            "so the array does not follow its codes, or the captures are stale; run `isac doctor`",
        )
