"""A bench opens as it described itself, has one user, and is left silent."""

from dataclasses import replace

import pytest

from isac.drivers import BenchBusyError
from isac.drivers.emulator import Scene
from isac.testbed.bench import BenchFile
from isac.testbed.contract.probe import Probe, fell_silent, find_source
from isac.testbed.pytest_plugin import opened


def test_it_opens_as_described_and_as_the_same_devices(
    request: pytest.FixtureRequest, isac_bench_file: BenchFile, truth: Scene | None
) -> None:
    described, identities = isac_bench_file.describe(), []
    for _ in range(2):
        with opened(request, isac_bench_file, truth) as bench:
            spec, info = bench.spec, bench.info
        identities.append({role: device.identity for role, device in info.items()})
    # The rate is read back from a synthesiser, which may miss it by a few hertz.
    rate_hz = described.receiver.sample_rate_hz
    assert spec.receiver.sample_rate_hz == pytest.approx(rate_hz, rel=1e-5)
    found = replace(
        spec.receiver, sample_rate_hz=rate_hz, queued_bursts=described.receiver.queued_bursts
    )
    assert replace(spec, receiver=found) == described
    assert identities[0] == identities[1], "a calibration finds its board by its identity"
    assert all(identities[0].values())
    assert {"gain_db", "if_hz"} <= set(info["receiver"].settings)


def test_a_second_user_gets_a_named_error(
    request: pytest.FixtureRequest, isac_bench_file: BenchFile, truth: Scene | None
) -> None:
    if isac_bench_file.in_process:
        pytest.skip("each user of the in-process emulator has a bench of their own")
    with (
        opened(request, isac_bench_file, truth),
        pytest.raises(BenchBusyError),
        isac_bench_file.open(),
    ):
        pass


@pytest.mark.isac_needs("transmitter")
def test_the_next_user_finds_the_transmitter_off(
    request: pytest.FixtureRequest, isac_bench_file: BenchFile, truth: Scene | None
) -> None:
    if isac_bench_file.in_process or (truth and truth.source.kind != "transmitter"):
        pytest.skip("nothing that the transmitter does outlasts this bench")
    waveform = isac_bench_file.test_signal.samples("pilot")
    with opened(request, isac_bench_file, truth) as bench:
        bench.transmitter.start(waveform)
        beam = find_source(Probe(bench, waveform)).beam
        on = Probe(bench, waveform).listen([beam])
    with opened(request, isac_bench_file, truth) as bench:
        off = Probe(bench, waveform).listen([beam])
    assert fell_silent(on, off)
