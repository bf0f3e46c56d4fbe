"""Refusing wrong units, lost precision and misspelt keys, which would give wrong answers."""

import difflib
from collections.abc import Collection
from typing import Any

import numpy as np

from isac.testbed.dsp.base import LIGHT_M_S, Real
from isac.testbed.estimator import Frames, FramesError

# No array is so sparse, and no OFDM signal so narrow, so the unit is wrong.
_WIDEST_SPACING_WAVELENGTHS = 8.0
_NARROWEST_SPACING_HZ = 10.0


def check_units(frames: Frames) -> None:
    spacing_hz = np.diff(np.sort(frames.subcarrier_hz))
    if spacing_hz.size and spacing_hz.min() < _NARROWEST_SPACING_HZ:
        raise FramesError(
            f"subcarrier_hz: has subcarriers {spacing_hz.min():g} Hz apart; "
            "give offsets in hertz, not in megahertz or as subcarrier numbers"
        )
    if frames.element_m is not None and len(positions := np.unique(frames.element_m)) > 1:
        wavelengths = np.diff(positions).min() * frames.carrier_hz / LIGHT_M_S
        if wavelengths > _WIDEST_SPACING_WAVELENGTHS:
            raise FramesError(
                f"element_m: has elements {wavelengths:.0f} wavelengths apart; "
                "give positions in metres, not in millimetres or wavelengths"
            )


def check_precision(key: str, times: Real, stored_as: np.dtype[Any]) -> None:
    """In single precision, times far from their origin run together."""
    known = times[np.isfinite(times)]
    if len(times) < 2 or not known.size or stored_as.char not in "ef":
        return
    largest_s = np.abs(known).max()
    step_s = np.spacing(largest_s.astype(stored_as))
    if step_s > np.ptp(known) / len(times) / 2:
        raise FramesError(
            f"{key}: is {stored_as.name}, which near {largest_s:.3g} s tells times "
            f"apart only to {step_s:.2g} s; save them in double precision"
        )


def check_spelling(keys: Collection[str], others: list[str]) -> None:
    """Extra keys are harmless, but a stage must not vanish because its symbols are misnamed."""
    for stage in "sc":
        key = f"{stage}_symbols"
        if key not in keys and f"{stage}_time_s" in keys and _lookalikes(key, others):
            raise FramesError(f"{key}: missing, though {stage}_time_s is there")


def spelling_hint(message: str, keys: Collection[str], others: list[str]) -> str:
    """Point at a key that looks like a misspelling of the one that the message misses."""
    for key in message.partition(":")[0].split(", "):
        if key not in keys and (like := _lookalikes(key, others)):
            return f" (the file has {like[0]!r}: rename it to {key!r})"
    return ""


def _lookalikes(key: str, others: list[str]) -> list[str]:
    return difflib.get_close_matches(key, others, n=1, cutoff=0.75)
