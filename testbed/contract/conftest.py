"""The bench is opened once for each module, since a real board takes seconds to open."""

from collections.abc import Iterator

import pytest

from isac.drivers import Bench
from isac.drivers.emulator.physics.scene import Scene, ScenePath
from isac.testbed.bench import BenchFile
from isac.testbed.contract.probe import Probe, Reception, find_source
from isac.testbed.pytest_plugin import chosen_scene, opened


@pytest.fixture(scope="module")
def truth(pytestconfig: pytest.Config, isac_bench_file: BenchFile) -> Scene | None:
    """The scene, if it is known. On a real bench, ``--isac-scene`` says where the source is."""
    one_source = Scene(snr_db=20.0, path=(ScenePath(aoa_deg=21.0),))
    return chosen_scene(pytestconfig) or (one_source if isac_bench_file.in_process else None)


@pytest.fixture(scope="module")
def bench(
    request: pytest.FixtureRequest, isac_bench_file: BenchFile, truth: Scene | None
) -> Iterator[Bench]:
    with opened(request, isac_bench_file, truth) as devices:
        yield devices


@pytest.fixture(scope="module")
def probe(bench: Bench, isac_bench_file: BenchFile) -> Probe:
    waveform = isac_bench_file.test_signal
    # The pilot is one symbol repeated, and a short piece of it is quicker to upload.
    return Probe(bench, waveform.samples("pilot")[: 16 * waveform.fft_size])


@pytest.fixture(scope="module")
def found_source(probe: Probe) -> Reception:
    with probe.transmitting():
        return find_source(probe)


@pytest.fixture
def source(probe: Probe, found_source: Reception) -> Iterator[Reception]:
    """The source, on the air for the whole test."""
    with probe.transmitting():
        yield found_source
