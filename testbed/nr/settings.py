"""The ``[waveform]`` table of the kind ``nr-srs``. docs/nr.md explains each key."""

import math
from itertools import combinations
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from isac.drivers.support.userfile import Section, fold_keys
from isac.testbed.dsp.base import Integer
from isac.testbed.nr.numerology import BLOCK_SUBCARRIERS, SLOT_SYMBOLS
from isac.testbed.nr.sequences import FEWEST_TONES, Hopping

KIND = "nr-srs"
MOST_UES = 4

_SPACINGS_HZ = (30e3, 120e3)
_PERIODS = (1, 2, 4, 5, 8, 10, 16, 20, 32, 40, 64, 80, 160, 320, 640, 1280, 2560)
_SYMBOL_COUNTS = (1, 2, 4, 8, 10, 12, 14)
_SHIFTS = {2: 8, 4: 12, 8: 6}
# The resource blocks for each C_SRS, at a B_SRS of 0 (TS 38.211, table 6.4.1.4.3-1).
_BLOCKS = (
    *(4, 8, 12, 16, 16, 20, 24, 24, 28, 32, 36, 40, 48, 48, 52, 56),
    *(60, 64, 72, 72, 76, 80, 88, 96, 96, 104, 112, 120, 120, 120, 128, 128),
    *(128, 132, 136, 144, 144, 144, 144, 152, 160, 160, 160, 168, 176, 184, 192, 192),
    *(192, 192, 208, 216, 224, 240, 240, 240, 240, 256, 256, 256, 264, 272, 272, 272),
)
_NO_FREQUENCY_HOPPING = (
    "frequency hopping is not supported, since a UE need not keep its phase from one hop to the "
    "next, so that the hops do not add up to one wide band; configure the UE with b_srs = 0"
)


class Ue(Section):
    """One UE's SRS resource, on one antenna port."""

    comb: int
    comb_offset: int = Field(0, ge=0)
    cyclic_shift: int = Field(0, ge=0)
    sequence_id: int = Field(0, ge=0, le=65_535)
    c_srs: int = Field(ge=0, lt=len(_BLOCKS))
    frequency_shift: int = Field(0, ge=0)
    hopping: Hopping = "neither"
    b_srs: int = Field(0, ge=0, le=3)
    b_hop: int = Field(0, ge=0, le=3)

    @model_validator(mode="before")
    @classmethod
    def _stays_in_its_band(cls, table: Any) -> Any:
        keys = fold_keys(table) if isinstance(table, dict) else {}
        if keys.get("frequency_hopping") or str(keys.get("hopping")).lower() == "frequency":
            raise ValueError(_NO_FREQUENCY_HOPPING)
        return table

    @model_validator(mode="after")
    def _is_a_resource(self) -> Self:
        if self.b_hop < self.b_srs:
            raise ValueError(f"b_hop: is under b_srs, and {_NO_FREQUENCY_HOPPING}")
        if self.b_srs:
            raise ValueError(
                "b_srs: give 0, with the c_srs and the frequency_shift of the band that the UE uses"
            )
        _check_choice("comb", self.comb, tuple(_SHIFTS))
        if self.comb_offset >= self.comb:
            raise ValueError(f"comb_offset: give 0 to {self.comb - 1} for a comb of {self.comb}")
        if self.cyclic_shift >= self.shifts:
            raise ValueError(f"cyclic_shift: give 0 to {self.shifts - 1} for a comb of {self.comb}")
        if self.tones < FEWEST_TONES:
            raise ValueError(
                f"c_srs: gives {self.tones} tones, which are too few to sense with; "
                f"choose a wider band or a denser comb, for at least {FEWEST_TONES}"
            )
        return self

    @property
    def blocks(self) -> int:
        return _BLOCKS[self.c_srs]

    @property
    def tones(self) -> int:
        return BLOCK_SUBCARRIERS * self.blocks // self.comb

    @property
    def shifts(self) -> int:
        """How many cyclic shifts its comb has."""
        return _SHIFTS[self.comb]

    @property
    def subcarriers(self) -> Integer:
        """Its tones, counted from the lowest subcarrier of the carrier."""
        first = BLOCK_SUBCARRIERS * self.frequency_shift + self.comb_offset
        return first + self.comb * np.arange(self.tones)

    @property
    def advance(self) -> float:
        """How early its cyclic shift makes it appear, as a share of the FFT."""
        return self.cyclic_shift / self.shifts / self.comb

    def shares_tones(self, other: Self) -> bool:
        return bool(np.isin(self.subcarriers, other.subcarriers).any())

    def apart(self, other: Self) -> float:
        """How far apart in delay the two appear, as a share of the FFT; 1 if they share no tone."""
        if not self.shares_tones(other):
            return 1.0
        repeat = 1 / max(self.comb, other.comb)
        return round(abs(math.remainder(self.advance - other.advance, repeat)), 9)


class Srs(Section):
    """The carrier, and the occasions in which all UEs send."""

    kind: Literal["nr-srs"] = "nr-srs"
    spacing_hz: float
    resource_blocks: int = Field(ge=4, le=275)
    period_slots: int
    symbols: int
    slot_offset: int = Field(0, ge=0)
    last_symbol: int = Field(SLOT_SYMBOLS - 1, ge=0, lt=SLOT_SYMBOLS)
    ue: tuple[Ue, ...]

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.spacing_hz not in _SPACINGS_HZ:
            raise ValueError(
                f"spacing_hz: {self.spacing_hz:g} is not supported; give 30e3 or 120e3"
            )
        _check_choice("period_slots", self.period_slots, _PERIODS)
        _check_choice("symbols", self.symbols, _SYMBOL_COUNTS)
        if self.slot_offset >= self.period_slots:
            raise ValueError(f"slot_offset: give 0 to {self.period_slots - 1} for this period")
        if self.first_symbol < 0:
            raise ValueError(f"last_symbol: give at least {self.symbols - 1}, or fewer symbols")
        if not 1 <= len(self.ue) <= MOST_UES:
            raise ValueError(f"ue: give 1 to {MOST_UES} tables named [[waveform.ue]]")
        for number, ue in enumerate(self.ue, start=1):
            if (top := ue.frequency_shift + ue.blocks) > self.resource_blocks:
                raise ValueError(
                    f"ue[{number}].c_srs: its {ue.blocks} blocks reach up to block {top} of "
                    f"{self.resource_blocks}; lower it, or frequency_shift"
                )
        for (first, one), (second, other) in combinations(enumerate(self.ue, start=1), 2):
            if not one.apart(other):
                raise ValueError(
                    f"ue[{second}]: has the tones and the cyclic shift of ue[{first}], so the two "
                    "cannot be told apart; give it another comb_offset or cyclic_shift"
                )
        return self

    @property
    def first_symbol(self) -> int:
        return self.last_symbol + 1 - self.symbols

    @property
    def hops(self) -> bool:
        """Whether any sequence depends on the slot's number."""
        return any(ue.hopping != "neither" for ue in self.ue)

    @property
    def period_s(self) -> float:
        return self.period_slots * 15 / self.spacing_hz

    def table(self) -> dict[str, Any]:
        """As a bench file would have it."""
        return {"kind": self.kind, **self.model_dump(mode="json", exclude_defaults=True)}

    def summary(self) -> str:
        return (
            f"5G NR SRS at {self.spacing_hz / 1e3:g} kHz from {len(self.ue)} "
            f"UE{'s' * (len(self.ue) > 1)}: {self.symbols} symbol{'s' * (self.symbols > 1)} every "
            f"{self.period_s * 1e3:g} ms"
        )


def _check_choice(key: str, value: int, choices: tuple[int, ...]) -> None:
    if value not in choices:
        *others, last = map(str, choices)
        raise ValueError(f"{key}: NR has no {value}; give {', '.join(others)} or {last}")
