"""The plan file, as people write it."""

import json
import math
from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from isac.drivers.interface.settings import CarrierHz
from isac.drivers.support.userfile import Section, fold_keys
from isac.testbed.campaign.plan.truth_files import TruthFiles

MOST_POINTS = 100_000

_RANGE_KEYS = {"from", "to", "step"}
_DEEPEST_KEY = 8


def _flatten(table: Mapping[str, Any], stem: tuple[str, ...] = ()) -> Iterator[tuple[str, Any]]:
    """TOML reads ``a.b = 1`` as nested tables and ``"a.b" = 1`` as one key. They mean the same."""
    if len(stem) > _DEEPEST_KEY:
        raise ValueError(f"{'.'.join(stem)}: has too many parts to be a setting; correct it")
    for key, value in table.items():
        if isinstance(value, dict) and value and not _RANGE_KEYS & fold_keys(value).keys():
            yield from _flatten(value, (*stem, key.strip()))
        else:
            yield ".".join((*stem, key.strip())).lower(), value


def _settings(table: Any) -> Any:
    """A table's values by dotted key, in the order written."""
    if not isinstance(table, Mapping):
        return table
    flat: dict[str, Any] = {}
    for key, value in _flatten(table):
        if key in flat:
            raise ValueError(f"{key}: stands twice; keep one")
        try:
            json.dumps(value, allow_nan=False)
        except TypeError:
            raise ValueError(f'{key}: holds a date or a time; put it in "quotes"') from None
        except ValueError:
            raise ValueError(f"{key}: holds nan or inf; give finite numbers") from None
        flat[key] = value
    return flat


def _range(table: Mapping[str, Any]) -> list[float]:
    """``to`` is included if a step lands on it. Steps are decimals, so 0.1 three times is 0.3."""
    table = fold_keys(table)
    if table.keys() != _RANGE_KEYS or any(type(v) not in (int, float) for v in table.values()):
        raise ValueError("give a list, or three numbers as in {from = -60, to = 60, step = 5}")
    first, last, step = (Decimal(repr(table[key])) for key in ("from", "to", "step"))
    if not step or (last - first) / step < 0:
        raise ValueError(f"a step of {step} never leads from {first} to {last}; correct it")
    count = math.floor((last - first) / step) + 1
    if count > MOST_POINTS:
        raise ValueError(f"has over {MOST_POINTS:,} values; use a longer step")
    kind = int if type(table["from"]) is type(table["step"]) is int else float
    return [kind(first + number * step) for number in range(count)]


def short_ranges(tables: Mapping[str, Any]) -> Iterator[str]:
    """A warning for each range of a valid plan whose steps miss its end."""
    for key, value in _settings(fold_keys(tables).get("sweep", {})).items():
        if isinstance(value, dict) and (end := _range(value)[-1]) != (to := fold_keys(value)["to"]):
            yield f"sweep.{key} ends at {end}, since no step lands on {to}"


def _sweeps(table: Any) -> Any:
    if not isinstance(table, Mapping):
        return table
    sweeps = {}
    for key, value in _settings(table).items():
        try:
            values = _range(value) if isinstance(value, dict) else value
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None
        if values == []:
            raise ValueError(f"{key}: is empty; list its values, or remove it")
        sweeps[key] = values if isinstance(values, list) else [values]
    return sweeps


class Calibrate(Section):
    """When to calibrate: before the first point, and then at whichever interval ends first.

    Attributes:
        source_deg: where the source is seen from the array, with the turntable at 0°.
        source_m: its distance, or inf for a plane wave. Only the in-process emulator with a
            scene of listed paths needs none.
        refresh: after the first, measure only the phase between the chains.
        band_hz: the lowest and highest frequency of a band to hop across, to remove echoes.
    """

    source_deg: float = Field(gt=-90, lt=90)
    source_m: float | None = Field(None, ge=0.01, allow_inf_nan=True)
    every_points: int | None = Field(None, ge=1)
    every_s: float | None = Field(None, gt=0)
    refresh: bool = False
    band_hz: tuple[CarrierHz, CarrierHz] | None = None


class Pause(Section):
    """Wait for the operator, with the transmitter off, whenever a value named in ``on`` changes."""

    on: tuple[str, ...] = Field(min_length=1)
    message: str = Field("", max_length=1000)
    timeout_s: float = Field(3600.0, gt=0, le=7 * 86400)

    @field_validator("on", mode="before")
    @classmethod
    def _one_or_more(cls, names: Any) -> Any:
        return [names] if isinstance(names, str) else names


class PlanFile(Section):
    """Paths are relative to the file.

    Attributes:
        retries: further attempts at a point that fails.
        retry_wait_s: before the first retry on real devices. Each later wait is twice as long.
        set: values that hold for every point, in place of the bench's and the scene's.
    """

    name: str = Field("", max_length=200)
    bench: str = Field(min_length=1)
    scene: str | None = None
    calibration: str | None = None
    seed: int = Field(0, ge=0, lt=1 << 63)
    repeats: int = Field(1, ge=1, le=MOST_POINTS)
    retries: int = Field(2, ge=0, le=10)
    retry_wait_s: float = Field(2.0, ge=0, le=600)
    set: Annotated[dict[str, Any], BeforeValidator(_settings)] = Field(default_factory=dict)
    sweep: Annotated[dict[str, list[Any]], BeforeValidator(_sweeps)] = Field(default_factory=dict)
    calibrate: Calibrate | None = None
    pause: Pause | None = None
    truth: TruthFiles | None = None

    @model_validator(mode="after")
    def _not_endless(self) -> Self:
        if self.repeats * math.prod(map(len, self.sweep.values())) > MOST_POINTS:
            raise ValueError(f"sweep: makes over {MOST_POINTS:,} points; split the campaign")
        return self
