"""The waveform as a file, for a signal generator or another radio to repeat."""

import json
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
from scipy.io import savemat

from isac.drivers.support.errors import InputError
from isac.drivers.support.storage import StrPath, check_new, creating
from isac.testbed.bench import BenchLike, load_bench
from isac.testbed.formats.bench_tables import bench_tables, load_signal, sounding_of
from isac.testbed.formats.recording.metadata import DATA_SUFFIX, META_SUFFIX
from isac.testbed.nr.settings import Srs
from isac.testbed.scheduler.waveforms import ue_index
from isac.testbed.sensing.run import schedule_for

_SUFFIXES = (META_SUFFIX, ".cf32", ".npy", ".mat", ".csv")


def export_waveform(bench: BenchLike, out: StrPath, ue: int | None = None) -> str:
    """Write one period in the format that the suffix names. Returns how to play it.

    An SRS starts with its frame, and is the sum of all UEs unless ``ue`` chooses one, from 1.
    """
    path = Path(out)
    suffix = path.suffix.lower()
    if suffix not in _SUFFIXES:
        raise InputError(f"{path}: end the name in one of {', '.join(_SUFFIXES)}")
    samples_path = path.with_suffix(DATA_SUFFIX) if suffix == META_SUFFIX else path
    check_new(path)

    if isinstance(bench, str | PathLike) and "remote" in bench_tables(bench):
        bench = load_bench(bench)  # Its server knows the radio.
    source, radio, waveform = load_signal(bench)
    rate_hz, carrier_hz = radio.sample_rate_hz, radio.carrier_hz
    chosen = [] if ue is None else [ue_index(waveform, ue, source)]
    if isinstance(waveform, Srs):
        sounding = sounding_of(waveform, radio, source)
        name, period = "SRS", sounding.cycle(chosen or sounding.ues)
    else:
        setup = load_bench(bench)
        schedule = schedule_for(setup, replace(setup.describe(), transmitter_controlled=False))
        signal = schedule.preview()[-1].signal
        name, period = f"{signal} signal", waveform.samples(signal)
    samples = period.astype("<c8")
    with creating(samples_path) as file:
        if suffix == ".npy":
            np.save(file, samples)
        elif suffix == ".mat":
            keys = {"samples": samples, "sample_rate_hz": rate_hz, "carrier_hz": carrier_hz}
            savemat(file, keys)  # type: ignore[arg-type]  # the stubs know only paths
        elif suffix == ".csv":
            np.savetxt(file, np.stack([samples.real, samples.imag], axis=1), "%.8f", ",")
        else:
            file.write(samples.tobytes())
    if suffix == META_SUFFIX:
        top = {"core:datatype": "cf32_le", "core:version": "1.2.0", "core:sample_rate": rate_hz}
        capture = {"core:sample_start": 0, "core:frequency": carrier_hz}
        document = {"global": top, "captures": [capture], "annotations": []}
        with creating(path) as file:
            file.write(json.dumps(document).encode())
    return (
        f"{path}: {len(samples)} samples of the {name}. Repeat them without a gap, "
        f"at {rate_hz / 1e6:g} MS/s on {carrier_hz / 1e9:g} GHz."
    )
