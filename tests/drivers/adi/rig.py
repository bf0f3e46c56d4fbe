"""The emulated kit with the real drivers on it, for every test that needs one."""

import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest

from isac.drivers import Burst, Slot, dwells
from isac.drivers.emulator.iio.kit import serve_kit
from isac.drivers.emulator.physics.scene import Clock, Scene, ScenePath
from isac.testbed.bench import parse_bench
from isac.testbed.cli import main

ISAC = [sys.executable, "-m", "isac.testbed.cli"]
SOURCE_DEG = 23.0
LONE_SOURCE = Scene(snr_db=30, path=(ScenePath(aoa_deg=SOURCE_DEG),), clock=Clock(carrier_ppm=0))
NOISE_LIKE = 0.3 * np.exp(2j * np.pi * np.random.default_rng(0).random(256))
SHORT = Burst(1024, (Slot(0, 0),))


def bench_file(kit, **changes):
    tables = {name: table | changes.get(name, {}) for name, table in kit.tables.items()}
    return parse_bench(tables, "kit.toml")


@contextmanager
def opened(scene=LONE_SOURCE, faults=(), transmitter="ad936x", **changes):
    with (
        serve_kit(scene, faults=faults, transmitter=transmitter) as kit,
        bench_file(kit, **changes).open() as bench,
    ):
        yield kit, bench


def beams(angles_deg):
    """(B, 2, 8) weights for elements 14 mm apart, at 10.25 GHz."""
    cycles = np.outer(np.sin(np.radians(angles_deg)), np.arange(8) * 0.014 * 10.25e9 / 299792458)
    return np.repeat(np.exp(-2j * np.pi * cycles)[:, None], 2, axis=1)


def listen(bench, weights, length=1024):
    """(B, 2, length) samples, as a share of full scale."""
    program = dwells(bench.array.spec.encode(weights), length)
    return np.stack([capture.signal(2048) for capture in bench.play(program)])


def sweep_on_air(bench):
    with bench.transmitting(NOISE_LIKE):
        listen(bench, beams(np.zeros(10)))


def level_db(samples):
    return 10 * np.log10(np.mean(np.abs(samples) ** 2, axis=-1))


def peak_hz(samples, rate_hz=30.72e6):
    return np.fft.fftfreq(len(samples), 1 / rate_hz)[np.abs(np.fft.fft(samples)).argmax()]


def radiating(kit):
    with kit.medium.lock:
        return any(transmitter() for transmitter in kit.medium.transmitters)


def give_up_at_once(kit):
    """A buffer with no trigger fails soon, and so well before the client's own time-out."""
    adc = kit.radios.receiver.adc
    read = adc.read
    adc.read = lambda timeout_s: read(0.1)


def isac(*arguments):
    """Run a command in this process, and return its exit status."""
    with pytest.raises(SystemExit) as caught:
        main([str(argument) for argument in arguments])
    return caught.value.code


def wait_until(condition):
    deadline_s = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.02)


@contextmanager
def emulator_process(bench_out, *arguments, kind="phaser", stop=signal.SIGTERM):
    """Run isac emulate, and require that it ends cleanly on the signal."""
    command = [*ISAC, "emulate", kind, "--bench-out", bench_out, *arguments]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_until(lambda: bench_out.exists() or process.poll() is not None)
            yield
        finally:
            process.send_signal(stop)
            said = process.communicate(timeout=60)[1]
    assert process.returncode == 0, said
    assert "Traceback" not in said
