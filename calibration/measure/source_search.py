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
def listening(sampler: Sampler, target: Target, own_transmitter: bool = False) -> Iterator[Meter]:
    """Find the source. Afterwards the transmitter is off, and the bench back on its carrier.

    With ``own_transmitter``, no other source will do.
    """
    bench, tones_hz = sampler.bench, list[float]()
    controlled = bench.transmitter.controlled
    target.require_distance(getattr(bench.receiver, "plane_waves", False))

    def waveform(stack: ExitStack) -> HeardSource | None:
        sampler.progress("Listening for the transmitter")
        possible = (target.waveforms or (sounding_waveform(),))[: 1 if controlled else None]
        stack.enter_context(bench.transmitting(possible[0]))
        heard = [source for each in possible if (source := _find_waveform(sampler, each))]
        return max(heard, key=lambda source: source.match, default=None)

    def tone(stack: ExitStack) -> HeardSource | None:
        search = ToneSearch(sampler, stack)
        found = search.run(target.tone_hz or bench.carrier_hz)
        tones_hz.extend(search.heard_hz)
        return found

    searches = [tone] if target.tone and not own_transmitter else []
    if target.waveforms:
        searches.insert(0, waveform)
    elif controlled and target.may_transmit:
        searches.append(waveform)
    if not searches:
        raise InputError("an outside source needs a waveform, unless it is a tone")
    for search in searches:
        with ExitStack() as stack:
            if source := search(stack):
                yield _survey(sampler, source, target)
                return
    raise CalibrationError("too little signal", _silence(waveform in searches, tones_hz))


def other_source_notes(meter: Meter, target: Target) -> Iterator[str]:
    """Notes for the user if the source that was found is not the expected kind."""
    controlled = meter.sampler.bench.transmitter.controlled
    if target.waveforms and controlled and meter.source.kind == "tone":
        yield (
            "the bench's transmitter was not heard, so the source is taken to be the tone at "
            f"{meter.source.frequency_hz / 1e9:.6g} GHz"
        )
    if target.tone and not target.waveforms and meter.source.kind == "ofdm":
        yield "the source is the bench's own transmitter, playing a sounding signal"


def _find_waveform(sampler: Sampler, waveform: Complex) -> Wideband | None:
    bench, length = sampler.bench, dwell_length(len(waveform))
    singles = codes.single_elements(bench.array.spec, _CANDIDATES)
    signals = sampler.capture(singles, length).reshape(-1, length)
    loudest = signals[signals.var(axis=1).argmax()]
    return Wideband.find(loudest, waveform, bench.receiver.spec.sample_rate_hz, bench.carrier_hz)


def _silence(waveform: bool, heard_hz: list[float]) -> str:
    sought = ["the OFDM waveform"] if waveform else []
    if heard_hz:
        sought.append(f"a tone from {min(heard_hz) / 1e9:.4g} to {max(heard_hz) / 1e9:.4g} GHz")
    return (
        f"nothing rose above the noise while listening for {' and '.join(sought) or 'a tone'}; "
        "check that the source is on and faces the array, check the carrier and the IF, and raise "
        "the source's power or the receiver's gain_db"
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
