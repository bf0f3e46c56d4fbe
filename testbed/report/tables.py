"""Results and timelines as rows of text, the same in the terminal and on a page."""

import math
from collections.abc import Sequence

from isac.testbed.dsp.base import LIGHT_M_S
from isac.testbed.estimator import PathEstimate
from isac.testbed.formats.recording.metadata import SAMPLE_BYTES
from isac.testbed.formats.results import Result
from isac.testbed.nr.gates import gate_of
from isac.testbed.nr.separation import Window
from isac.testbed.scheduler import Schedule, Stage
from isac.testbed.scheduler.occasions import SrsSchedule
from isac.testbed.scheduler.timeline import STAGE_NAMES
from isac.testbed.tracking import Track, Update

PATH_COLUMNS = ("Path", "Angle °", "Doppler Hz", "Speed m/s", "Delay ns", "Extra m", "Power dB")
STAGE_COLUMNS = ("Stage", "Signal", "Beams", "Frames", "Bursts", "Samples", "Used %", "Air ms")
TRACK_COLUMNS = ("Track", "x m", "y m", "± m", "Speed m/s", "Angle °", "Doppler Hz", "Delay ns", "")
PATH_NOTE = (
    "After ± stands the estimator's own standard deviation. Speed is how fast the path gets "
    "shorter, and Extra is how much longer it is than the line of sight (LoS). Delay and power are "
    "relative to the LoS."
)
UNKNOWN = "–"
_MOST_DECIMALS = 2  # with more, the table of paths outgrows 80 columns


def foremost(paths: Sequence[PathEstimate], count: int) -> list[PathEstimate]:
    """At most ``count`` of the paths, in their order. Static ones are left out first."""
    ranked = sorted(range(len(paths)), key=lambda number: paths[number].kind == "static")
    return [paths[number] for number in sorted(ranked[:count])]


def path_columns(result: Result) -> tuple[str, ...]:
    """The headings of ``path_rows``. The Doppler rate has a column only if some path has one."""
    has_rate = any(path.doppler_rate_hz_s is not None for path in result.paths)
    return (*PATH_COLUMNS, "Rate Hz/s") if has_rate else PATH_COLUMNS


def path_rows(result: Result) -> list[tuple[str, ...]]:
    """A row of text for each path. ``PATH_NOTE`` explains the columns."""
    wavelength_m = LIGHT_M_S / result.carrier_hz
    columns = len(path_columns(result))
    return [
        (
            {"los": "LoS", None: UNKNOWN}.get(path.kind, str(path.kind)),
            quantity(path.aoa_deg, path.aoa_std_deg),
            quantity(path.doppler_hz, path.doppler_std_hz),
            quantity(path.doppler_hz, scale=wavelength_m),
            quantity(path.delay_s, path.delay_std_s, scale=1e9),
            quantity(path.delay_s, scale=LIGHT_M_S),
            quantity(path.power_db, decimals=1),
            quantity(path.doppler_rate_hz_s, path.doppler_rate_std_hz_s, decimals=0),
        )[:columns]
        for path in result.paths
    ]


def track_rows(update: Update) -> list[tuple[str, ...]]:
    """A row of text for each track. Its speed is that of the person across the floor."""
    return [
        (
            str(track.id),
            *map(quantity, (track.x_m, track.y_m, track.position_std_m, _speed_m_s(track))),
            quantity(track.aoa_deg, decimals=1),
            quantity(track.doppler_hz, decimals=0),
            quantity(track.delay_s, scale=1e9, decimals=1),
            _remark(track),
        )
        for track in update.tracks
    ]


def _speed_m_s(track: Track) -> float | None:
    known = track.vx_m_s is not None and track.vy_m_s is not None
    return math.hypot(track.vx_m_s or 0.0, track.vy_m_s or 0.0) if known else None


def _remark(track: Track) -> str:
    if track.coasting:
        return "predicted"
    return f"{60 * track.breathing_hz:.0f} breaths/min" if track.breathing_hz else ""


def result_facts(result: Result) -> list[tuple[str, str]]:
    """What is known of the measurement as a whole."""
    estimate, link = result.estimate, result.link
    facts = [("Method", f"{result.method}, in {result.elapsed_s * 1e3:.0f} ms")]
    if result.timing:
        facts.append(("Timing", f"{result.timing}{', emulated' if result.emulated else ''}"))
    if estimate.snr_db is not None:
        facts.append(("SNR", f"{estimate.snr_db:.1f} dB at one element"))
    if result.peak_dbfs is not None:
        facts.append(("Peak level", f"{result.peak_dbfs:.1f} dBFS"))
    if result.turntable_deg is not None:
        facts.append(("Turntable", f"{result.turntable_deg:g}°"))
    aliases = [f"{estimate.doppler_alias_hz:.0f} Hz"] if estimate.doppler_alias_hz else []
    aliases += [f"{estimate.delay_alias_s * 1e9:.0f} ns"] if estimate.delay_alias_s else []
    if aliases:
        facts.append(("Aliases", f"every {' and '.join(aliases)}"))
    if link:
        errors = f"{link.bit_errors:,} of {link.bits:,} bits wrong"
        offset = f"carrier offset {link.carrier_offset_hz / result.carrier_hz * 1e6:+.1f} ppm"
        facts.append(("Link", f"EVM {link.evm_percent:.1f} %, {errors}, {offset}"))
    return facts


def stage_rows(stages: Sequence[Stage], rate_hz: float) -> list[tuple[str, ...]]:
    return [
        (
            STAGE_NAMES[stage.kind],
            stage.signal,
            str(len(stage.program.table)),
            str(stage.frames),
            str(len(stage.program.bursts)),
            f"{stage.samples:,}",
            f"{100 * stage.settled / stage.samples:.0f}",
            f"{stage.duration / rate_hz * 1e3:.2f}",
        )
        for stage in stages
    ]


def schedule_facts(schedule: Schedule) -> list[tuple[str, str]]:
    def length(samples: int) -> str:
        return (
            f"{samples:,} samples, {samples / schedule.bench.receiver.sample_rate_hz * 1e6:.5g} µs"
        )

    facts = [("Timing", str(schedule.timing)), ("Symbol", length(schedule.waveform.symbol))]
    if isinstance(schedule, SrsSchedule):
        facts += _srs_facts(schedule)
    elif schedule.timing == "slots":
        facts.append(("Slot", length(schedule.slot_symbols * schedule.waveform.symbol)))
        facts.append(("Settling", f"{length(schedule.settling)} of each slot, never used"))
    size = schedule.size.samples * SAMPLE_BYTES
    return [
        *facts,
        ("Interval", length(schedule.interval)),
        ("Disk", f"{size / 1e6:.1f} MB a cycle"),
    ]


def _srs_facts(schedule: SrsSchedule) -> list[tuple[str, str]]:
    sounding, rate_hz = schedule.waveform, schedule.bench.receiver.sample_rate_hz
    frames = "each burst holds one pair of beams, and several occasions"
    if schedule.slots:
        used = Window.switched(sounding, schedule.slots, schedule.settling).length
        frames = f"S-frames of {schedule.slots} beam pairs, from {used} samples of each symbol"
    elif schedule.timing == "slots":
        frames = "C-frames, with one pair of beams for each occasion"
    gates = [gate_of(sounding, ue) for ue in sounding.ues]
    latest_s = min(gate.width - gate.early for gate in gates) / rate_hz
    return [
        ("Waveform", sounding.srs.summary()),
        ("Frames", frames),
        ("Doppler", f"a span of ±{schedule.doppler_span_hz:.0f} Hz"),
        ("Delay", f"paths up to {latest_s * 1e9:.0f} ns after the first"),
    ]


def quantity(
    value: float | None, std: float | None = None, scale: float = 1.0, decimals: int = 2
) -> str:
    """A value, to the digit where its standard deviation begins if it has one."""
    if value is None:
        return UNKNOWN
    if not std:
        return f"{value * scale:z.{decimals}f}"
    decimals = min(max(-math.floor(math.log10(std * scale)), 0), _MOST_DECIMALS)
    return f"{value * scale:z.{decimals}f} ±{max(std * scale, 0.1**_MOST_DECIMALS):.{decimals}f}"
