"""Calibrating the array of a bench file, and measuring its patterns."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Literal, TypeAlias, get_args

from isac.calibration import Calibration, Sweep, Target
from isac.calibration.measure import procedure, refreshing
from isac.calibration.measure.hopping import check_band
from isac.calibration.measure.meter import Progress, quietly
from isac.calibration.pattern.beams import Beam
from isac.calibration.pattern.cut import Cut, measure_cut
from isac.calibration.record.validity import phase_repeats, turned
from isac.drivers.emulator import Scene
from isac.drivers.support.errors import InputError
from isac.drivers.support.storage import StrPath
from isac.testbed.analysis.corrections import as_calibration
from isac.testbed.bench import BenchFile, load_bench
from isac.testbed.dsp.base import Complex

SourceKind: TypeAlias = Literal["ofdm", "tone"]

_LONGEST_OWN_PERIOD = 1 << 14
_LONGEST_OUTSIDE_PERIOD = 1 << 17


def calibrate(
    bench: BenchFile | StrPath,
    source_deg: float,
    *,
    source: SourceKind = "ofdm",
    tone_hz: float | None = None,
    source_m: float | None = None,
    sweep: Sweep | None = None,
    band_hz: tuple[float, float] | None = None,
    refresh: Calibration | StrPath | None = None,
    force: bool = False,
    scene: Scene | StrPath | None = None,
    seed: int = 0,
    progress: Progress = quietly,
) -> Calibration:
    """Open the bench and measure a record. Nothing is saved.

    Args:
        source_deg: the source's direction from the array's broadside.
        source: ``ofdm`` for the bench's waveform, or ``tone``.
        tone_hz: where the search for a tone starts. Giving it means that the source is a tone.
        source_m: the source's distance from the middle of the array, or ``math.inf`` for a plane
            wave. Only the in-process emulator with a scene of listed paths does not need it.
        sweep: also turn the array, and fit its coupling and element patterns.
        band_hz: the edges of a band that may be transmitted in. Hopping across it removes a
            room's echoes, and the record then holds for every carrier in it.
        refresh: keep this record's elements, and measure only the chains.
        force: refresh another board's record.

    Raises:
        CalibrationError: if the measurement cannot be trusted.
    """
    setup = load_bench(bench)
    if refresh is not None and sweep is not None:
        raise InputError("a refresh does not use the turntable; ask for one or the other")
    refresh = as_calibration(refresh)
    target = target_for(setup, source_deg, source=source, tone_hz=tone_hz, source_m=source_m)
    target.require_distance(has_plane_waves(setup.scene(scene)))
    if band_hz:
        check_band(setup.describe(), band_hz)
    with setup.open(scene, seed) as devices:
        if refresh is not None:
            return refreshing.refresh(
                devices, refresh, target, force=force, band_hz=band_hz, progress=progress
            )
        return procedure.calibrate(devices, target, sweep=sweep, band_hz=band_hz, progress=progress)


def measure_pattern(
    bench: BenchFile | StrPath,
    source_deg: float,
    beams: Sequence[Beam | str] = (),
    *,
    span_deg: float = 80.0,
    step_deg: float = 1.0,
    scan: bool = False,
    calibration: Calibration | StrPath | None = None,
    force: bool = False,
    source: SourceKind = "ofdm",
    tone_hz: float | None = None,
    source_m: float | None = None,
    scene: Scene | StrPath | None = None,
    seed: int = 0,
    progress: Progress = quietly,
) -> Cut:
    """Open the bench and cut beams across angles. The source is described as for ``calibrate``.

    Args:
        beams: such as ``"-20,null=15"``. With none, a uniform beam is cut: at broadside on a
            turntable, and on the source in a scan.
        scan: scan the beams past the source, although the bench has a turntable.
        calibration: in place of the one that the bench file names.
    """
    setup = load_bench(bench)
    record = as_calibration(calibration or setup.calibration)
    target = target_for(setup, source_deg, source=source, tone_hz=tone_hz, source_m=source_m)
    target.require_distance(has_plane_waves(setup.scene(scene)))
    scan = scan or setup.describe().travel_deg is None
    chosen = [Beam.parse(beam) if isinstance(beam, str) else beam for beam in beams]
    with setup.open(scene, seed) as devices:
        warnings = list(turned(devices.positioner.angle() if devices.positioner else None))
        if record:
            rate_hz, now = devices.receiver.spec.sample_rate_hz, datetime.now(UTC)
            warnings += record.check(
                devices.info, devices.carrier_hz, rate_hz, when=now, force=force
            )
            if not phase_repeats(devices.info):
                record = refreshing.refresh(devices, record, target, force=force, progress=progress)
        cut = measure_cut(
            devices,
            target,
            chosen or [Beam(source_deg if scan else 0.0)],
            record,
            span_deg=span_deg,
            step_deg=step_deg,
            scan=scan,
            progress=progress,
        )
    return replace(cut, warnings=(*warnings, *cut.warnings))


def target_for(
    setup: BenchFile,
    source_deg: float,
    *,
    source: SourceKind = "ofdm",
    tone_hz: float | None = None,
    source_m: float | None = None,
) -> Target:
    """What ``isac.calibration.calibrate`` needs, for a caller who has the bench open already."""
    if source not in get_args(SourceKind):
        raise InputError(f"the source is {source!r}; give 'ofdm' or 'tone'")
    waveforms, prefix = source_waveforms(setup), setup.test_signal.prefix
    return Target(source_deg, waveforms, source == "tone", tone_hz, source_m, prefix)


def has_plane_waves(scene: Scene | None) -> bool:
    """Whether a source needs no distance. Without a scene, the bench is not in this process."""
    return scene is not None and scene.room is None


def source_waveforms(setup: BenchFile) -> tuple[Complex, ...]:
    """One period of each signal that the source may be sending.

    The data signal is preferred: it has no spectral lines, so long echoes do not alias.
    """
    waveform = setup.test_signal
    data = waveform.samples("data")
    if setup.describe().transmitter_controlled:
        return (data[: _LONGEST_OWN_PERIOD // waveform.symbol * waveform.symbol],)
    # An outside source plays whichever of the two signals was exported for it.
    pilot = waveform.samples("pilot")[: waveform.fft_size]
    return (data, pilot) if len(data) <= _LONGEST_OUTSIDE_PERIOD else (pilot,)
