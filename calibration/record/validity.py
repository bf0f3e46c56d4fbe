"""Checks that a record is still valid. Each one yields warnings that say what to do."""

from collections.abc import Iterator, Mapping
from datetime import UTC, datetime, timedelta

from isac.calibration.acceptance import (
    CHAIN_LASTS,
    ELEMENTS_LAST,
    SAME_CARRIER,
    SAME_SETTING,
    SQUARE_DEG,
    WARNED_ECHO_ERROR_DEG,
)
from isac.calibration.record.fields import Band, Board, Conditions
from isac.drivers.interface.protocols import DeviceInfo

ROLES = ("array", "receiver")
"""The devices whose errors a record holds."""

_REFRESH = "measure the chains again with `isac calibrate --refresh`"


def boards(devices: Mapping[str, DeviceInfo]) -> dict[str, Board]:
    """The part of a bench's devices that a record is tied to."""
    return {
        role: Board(driver=info.driver, identity=info.identity, emulated=info.emulated)
        for role, info in devices.items()
        if role in ROLES
    }


def setting(devices: Mapping[str, DeviceInfo], key: str) -> float | None:
    """A number that the receiver read back, if it did."""
    value = devices["receiver"].settings.get(key) if "receiver" in devices else None
    return float(value) if isinstance(value, int | float) else None


def phase_repeats(devices: Mapping[str, DeviceInfo]) -> bool:
    """False for a receiver whose chains get a new phase at every open, which no record holds."""
    return (
        "receiver" not in devices or devices["receiver"].settings.get("phase_repeats") is not False
    )


def same_carrier(first_hz: float, second_hz: float) -> bool:
    return abs(first_hz - second_hz) <= SAME_CARRIER * second_hz


def other_boards(then: Mapping[str, Board], devices: Mapping[str, DeviceInfo]) -> Iterator[str]:
    for role, now in boards(devices).items():
        if then.get(role, now) != now:
            yield (
                f"the calibration is for another board: its {role} was {_name(then[role])}, "
                f"and this one is {_name(now)}; calibrate this bench"
            )


def other_carrier(then: Conditions, band: Band | None, carrier_hz: float) -> Iterator[str]:
    if not then.frequency_hz or same_carrier(then.frequency_hz, carrier_hz):
        return
    held_hz = (band.low_hz, band.high_hz) if band else (then.frequency_hz,)
    held = " to ".join(f"{value / 1e9:.6g}" for value in held_hz)
    remedy = "calibrate on this carrier"
    if not same_carrier(then.frequency_hz, then.carrier_hz or then.frequency_hz):
        remedy = (
            f"it was measured on a tone, so set radio.carrier_hz = {then.frequency_hz / 1e9:.6g}e9"
            f", or {_REFRESH} and the OFDM transmitter"
        )
    yield (
        f"the calibration is for another carrier: {held} GHz, not {carrier_hz / 1e9:.6g} GHz; "
        f"{remedy}"
    )


def unknowns(then: Mapping[str, Board], conditions: Conditions) -> Iterator[str]:
    if not then:
        carrier = "" if conditions.frequency_hz else " or carrier"
        yield f"the calibration does not say which board{carrier} it is for; {_REFRESH}"


def unknown_delay(method: str, delay_s: float | None) -> Iterator[str]:
    if method != "ofdm" and delay_s is None:
        yield (
            "the calibration lacks the delay between the chains, and a few nanoseconds can cause "
            f"false paths; {_REFRESH} and the OFDM transmitter"
        )


def other_settings(
    then: Conditions, devices: Mapping[str, DeviceInfo], sample_rate_hz: float
) -> Iterator[str]:
    """Changes that turn the phase between the chains, and leave the elements as they are."""
    if not phase_repeats(devices):
        return
    for name, old, new, scale, unit in (
        ("a sample rate", then.sample_rate_hz, sample_rate_hz, 1e6, "MS/s"),
        ("an IF", then.if_hz, setting(devices, "if_hz"), 1e9, "GHz"),
        ("a receiver gain", then.gain_db, setting(devices, "gain_db"), 1, "dB"),
    ):
        if (
            old is not None
            and new is not None
            and abs(new - old) > SAME_SETTING * max(abs(old), scale)
        ):
            yield (
                f"the calibration was measured with {name} of {old / scale:.4g} {unit}, not "
                f"{new / scale:.4g} {unit}; {_REFRESH}"
            )


def age(
    measured_at: datetime,
    refreshed_at: datetime | None,
    when: datetime,
    devices: Mapping[str, DeviceInfo],
) -> Iterator[str]:
    """Warn if the record was made long before the samples, or long after them."""
    when = when.astimezone(UTC)
    if abs(when - measured_at) > ELEMENTS_LAST:
        yield f"the calibration was measured {_apart(measured_at, when)}; calibrate again"
    elif abs(when - (latest := refreshed_at or measured_at)) > CHAIN_LASTS and phase_repeats(
        devices
    ):
        yield f"the phase between the chains was measured {_apart(latest, when)}; {_REFRESH}"


def echoes(method: str, error_deg: float | None) -> Iterator[str]:
    """A tone's figure is assumed and not measured, so it is no reason to warn at every use."""
    if method == "ofdm" and (error_deg or 0) > WARNED_ECHO_ERROR_DEG:
        yield (
            f"echoes may have left {error_deg:.2g}° rms of error in the calibration, which can "
            "cause false paths; calibrate with --band-hz, and clear the line to the source"
        )


def turned(turntable_deg: float | None) -> Iterator[str]:
    if turntable_deg is not None and abs(turntable_deg) > SQUARE_DEG:
        yield (
            f"the turntable stood at {turntable_deg:g}°, not 0°; the source's angle must be from "
            "the array as it was turned, or every later angle is that far off"
        )


def _apart(then: datetime, when: datetime) -> str:
    hours = abs(when - then) / timedelta(hours=1)
    span = f"{hours:.0f} hours" if hours < 72 else f"{hours / 24:.0f} days"
    return f"{span} {'before' if then < when else 'after'} these samples"


def _name(board: Board) -> str:
    return f"{board.identity!r} ({board.driver}{', emulated' if board.emulated else ''})"
