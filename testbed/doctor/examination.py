"""The checks in order, from the library to each element."""

from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import replace

from isac.drivers.adi.link import LinkSettings, libraries
from isac.drivers.bench import Bench
from isac.drivers.emulator import Scene
from isac.drivers.interface.protocols import Finding, SelfChecking
from isac.drivers.interface.settings import library_versions
from isac.drivers.support.errors import DeviceError, IsacError
from isac.drivers.support.storage import StrPath
from isac.testbed.bench import BenchFile, load_bench
from isac.testbed.doctor.delay import chain_delay, measure_skew
from isac.testbed.doctor.signal_checks import Listener
from isac.testbed.sensing.calibrating import source_waveforms


def examine(
    bench: BenchFile | StrPath,
    scene: Scene | StrPath | None = None,
    seed: int = 0,
    report: Callable[[Finding], object] = lambda _: None,
) -> list[Finding]:
    """Check a bench, passing each finding to ``report`` as it is made.

    It stops at a failure that would make the later checks meaningless.
    """
    setup = load_bench(bench)
    findings = []
    with closing(_guarded(setup, setup.scene(scene), seed)) as checks:
        for finding in checks:
            findings.append(finding)
            report(finding)
    return findings


def _guarded(setup: BenchFile, scene: Scene | None, seed: int) -> Generator[Finding, None, None]:
    stage = "library"
    try:
        tables = [table for _, table in setup.devices]
        versions = library_versions(tables)
        if any(isinstance(table, LinkSettings) for table in tables):
            adi, iio = libraries()
            versions += ["libiio {}.{}".format(*iio.version), f"pyadi-iio {adi.__version__}"]
        if versions:
            yield Finding(stage, True, " and ".join(versions))
        stage = "connection"
        with setup.open(scene, seed) as bench:
            yield from _devices(bench)
            stage = "capture"
            yield from _on_the_air(bench, setup)
    except IsacError as error:
        yield Finding(stage, False, ". ".join([str(error), *getattr(error, "__notes__", ())]))


def _devices(bench: Bench) -> Iterator[Finding]:
    for role, info in bench.info.items():
        yield Finding(role, True, info.identity + " (emulated)" * info.emulated)
    for role, device in bench.devices.items():
        if isinstance(device, SelfChecking):
            yield from _own_checks(role, device)
    if bench.positioner and not isinstance(bench.positioner, SelfChecking):
        yield Finding("turntable", True, f"it stands at {bench.positioner.angle():g}°")


def _own_checks(role: str, device: SelfChecking) -> Iterator[Finding]:
    try:
        yield from device.check()
    except DeviceError as error:
        yield Finding(role, False, str(error))


def _on_the_air(bench: Bench, setup: BenchFile) -> Iterator[Finding]:
    outsider = bench.transmitter.controlled and Listener.search(bench).snr_db is not None
    waveform = setup.test_signal.samples("data")
    sounding = source_waveforms(setup)[0]
    with bench.transmitting(sounding):
        skew = measure_skew(bench, sounding)
    with bench.transmitting(waveform):
        listener = Listener.search(bench, skew or 0)
        signal = listener.signal()
        if outsider:
            note = "; a source is also heard while the transmitter is off"
            signal = replace(signal, detail=signal.detail + note)
        yield signal
        if not signal.ok:
            return
        for check in (
            listener.headroom,
            listener.fresh_buffers,
            listener.cabling,
            listener.steering,
        ):
            yield (finding := check())
            if not finding.ok:
                return
        yield chain_delay(skew, setup.test_signal.prefix, bench.receiver.spec.sample_rate_hz)
        yield listener.spectrum()
        yield listener.elements()
        yield listener.long_burst(len(waveform))
        if bench.array.spec.timing == "hardware":
            yield listener.trigger()
