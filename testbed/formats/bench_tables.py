"""A bench file's tables before they are checked, and the two that say what is on the air."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, Protocol, TypeAlias

from isac.drivers.bench import BenchSpec
from isac.drivers.interface.settings import Radio
from isac.drivers.registry import EMULATOR
from isac.drivers.support.errors import InputError, ScheduleError
from isac.drivers.support.storage import StrPath
from isac.drivers.support.userfile import Section, fold_keys, parse, read_toml
from isac.testbed.formats.grid_file import with_grid_read
from isac.testbed.nr.settings import Srs
from isac.testbed.nr.sounding import Sounding
from isac.testbed.scheduler.waveform import Waveform
from isac.testbed.scheduler.waveforms import AnyWaveform, is_srs

# The paper's radio: 32 subcarriers over 100 MHz. It is sampled at twice that, as a real one would
# be, and the prefix covers every delay that the subcarrier spacing can tell apart.
_EMULATOR_DEFAULTS: dict[str, dict[str, Any]] = {
    "radio": {"carrier_hz": 26e9, "sample_rate_hz": 200e6},
    "receiver": {"driver": EMULATOR},
    "transmitter": {"driver": EMULATOR},
    "waveform": {"fft_size": 64, "prefix": 72, "subcarriers": 32, "empty_centre": 0},
}


# NR's symbols need one of its own sample rates. This one holds 100 MHz.
_SRS_DEFAULTS: dict[str, dict[str, Any]] = {
    "radio": {"carrier_hz": 26e9, "sample_rate_hz": 122.88e6},
    "waveform": {},
}


class Signal(Section):
    """What is on the air."""

    radio: Radio
    waveform: AnyWaveform = Waveform()


class _Checked(Protocol):
    """A bench file that has been read."""

    @property
    def source(self) -> str: ...

    @property
    def waveform(self) -> Waveform | Srs: ...

    def describe(self) -> BenchSpec: ...


SignalSource: TypeAlias = _Checked | Mapping[str, Any] | StrPath
"""A bench, its tables, or its file."""


def load_signal(bench: SignalSource) -> tuple[str, Radio, Waveform | Srs]:
    """A bench's name for messages, its radio and its waveform. It needs no other table."""
    if isinstance(bench, Mapping):
        source, tables = "bench", prepared(bench, "bench", Path.cwd())
    elif isinstance(bench, str | PathLike):
        source = str(bench)
        tables = prepared(bench_tables(bench), source, Path(bench).absolute().parent)
    else:
        spec = bench.describe()
        radio = Radio(carrier_hz=spec.carrier_hz, sample_rate_hz=spec.receiver.sample_rate_hz)
        return bench.source, radio, bench.waveform
    signal = parse(Signal, {k: v for k, v in tables.items() if k in Signal.model_fields}, source)
    return source, signal.radio, signal.waveform


def sounding_of(srs: Srs, radio: Radio, source: str) -> Sounding:
    """The SRS on this radio. An error names the bench."""
    try:
        return Sounding(srs, radio.sample_rate_hz, radio.carrier_hz)
    except ScheduleError as error:
        raise ScheduleError(f"{source}: {error}") from None


def bench_tables(bench: StrPath) -> dict[str, Any]:
    """A bench's tables as written, unchecked."""
    if isinstance(bench, str) and bench.lower() == EMULATOR:
        return {"name": EMULATOR, "array": {"driver": EMULATOR}}
    return read_toml(Path(bench))


def prepared(tables: Mapping[str, Any], source: str, folder: Path) -> dict[str, Any]:
    """With the defaults filled in, and a user's grid read from its file."""
    try:
        tables = _with_defaults(fold_keys(tables))
    except ValueError as error:
        raise InputError(f"{source}: {error}") from None
    if isinstance(waveform := tables.get("waveform"), dict):
        tables["waveform"] = with_grid_read(waveform, source, folder)
    return tables


def _with_defaults(tables: dict[str, Any]) -> dict[str, Any]:
    """An emulated array brings the rest of the paper's bench with it, key by key."""
    array = tables.get("array")
    driver = fold_keys(array).get("driver") if isinstance(array, dict) else None
    if str(driver).strip().lower() != EMULATOR or "remote" in tables:
        return tables
    filled, srs = dict(tables), is_srs(tables.get("waveform"))
    for name, defaults in (_EMULATOR_DEFAULTS | (_SRS_DEFAULTS if srs else {})).items():
        if isinstance(table := tables.get(name, {}), dict):
            filled[name] = defaults | fold_keys(table)
    return filled
