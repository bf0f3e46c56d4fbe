"""What every waveform offers, and the one place that tells their kinds apart."""

from collections.abc import Mapping
from typing import Annotated, Any, Protocol, TypeAlias

from pydantic import BeforeValidator

from isac.drivers.support.errors import InputError
from isac.drivers.support.userfile import fold_keys
from isac.testbed.dsp.base import Complex
from isac.testbed.nr import settings
from isac.testbed.nr.settings import Srs
from isac.testbed.scheduler.waveform import Signal, Waveform

_OFDM = "ofdm"


class OnAir(Protocol):
    """A waveform at one sample rate and carrier."""

    @property
    def symbol(self) -> int:
        """Samples in a symbol, with its prefix."""

    @property
    def subcarriers(self) -> int:
        """The most that a frame has."""

    def samples(self, signal: Signal) -> Complex:
        """What a transmitter repeats. I and Q lie within ±1."""


def is_srs(table: object) -> bool:
    """Whether a ``[waveform]`` table, as it was written, is of that kind."""
    return isinstance(table, Mapping) and _kind(table) == settings.KIND


def ue_index(waveform: Waveform | Srs, ue: int, source: object) -> int:
    """From a UE's number, which counts from 1. Our own waveform has one source."""
    count = len(waveform.ue) if isinstance(waveform, Srs) else 1
    if not 1 <= ue <= count:
        raise InputError(f"{source}: there is no UE {ue}; its waveform has {count}, counted from 1")
    return ue - 1


def _kind(table: Mapping[str, Any]) -> str:
    return str(fold_keys(table).get("kind", _OFDM)).strip().lower().replace("_", "-")


def _of_its_kind(table: object) -> Waveform | Srs:
    if isinstance(table, Waveform | Srs):
        return table
    if not isinstance(table, Mapping):
        return Waveform.model_validate(table)
    keys = {key: value for key, value in fold_keys(table).items() if key != "kind"}
    if is_srs(table):
        return Srs.model_validate(keys)
    if _kind(table) != _OFDM:
        raise ValueError(
            f'kind: {_kind(table)!r} is not known; give "{_OFDM}" or "{settings.KIND}"'
        )
    if nr_keys := sorted(keys.keys() & Srs.model_fields):
        raise ValueError(f'{nr_keys[0]}: is a key of 5G NR; add kind = "{settings.KIND}"')
    return Waveform.model_validate(keys)


AnyWaveform: TypeAlias = Annotated[Waveform | Srs, BeforeValidator(_of_its_kind)]
"""The ``[waveform]`` table."""
