"""The driver against the firmware as real MicroPython runs it, on a pseudo-terminal."""

import os
import shutil
import subprocess
import tty
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from isac.drivers import Burst, DeviceError, Slot, SlotCountError
from isac.drivers.sequencer import firmware
from isac.drivers.sequencer.firmware.timeline import Timeline
from tests.drivers.sequencer.rig import BURST, open_array, settings, timing

HEAP = "heapsize=220k"  # a Pico's, although every object is twice as large here


@pytest.fixture
def pico(tool, tmp_path):
    shutil.copytree(Path(firmware.__file__).parent, tmp_path / "firmware")

    @contextmanager
    def opened(chip, version):
        """The array with a table loaded. No chip answers, so nothing is read back."""
        board, port = os.openpty()
        tty.setraw(port)
        script = Path(__file__).with_name("pico.py")
        command = [tool("micropython"), "-X", HEAP, script, tmp_path, chip, version]
        with (
            (tmp_path / "dma").open("w") as dma,
            subprocess.Popen(command, stdin=board, stdout=board, stderr=dma) as process,
        ):
            try:
                chosen = settings(port=os.ttyname(port), read_back=False, timeout_s=20)
                with open_array(chosen) as array:
                    array.load(
                        array.spec.encode(1j ** np.arange(4)[:, None, None] * np.ones((2, 8)))
                    )
                    yield array
            finally:
                process.kill()
                os.close(board)
                os.close(port)

    return opened


def test_the_longest_timeline_loops_through_dma_as_under_cpython_each_time_it_is_armed(
    pico, tmp_path
):
    burst = Burst(4096 * 200, tuple(Slot(n * 200, n % 3) for n in range(4096)), 20_000)
    with pico("RP2040", "1.28.0") as array:
        array.arm(burst)
        array.arm(burst)
    timeline = Timeline()
    timeline.clear(24, 8, 1)
    for step in timing().steps(burst, 20_000, range(4)):
        timeline.append(step.triggers, step.time_ns, step.word)
    shape, *slots = timeline.stream()
    assert list(map(int, (tmp_path / "dma").read_text().split())) == 2 * [shape, *slots, *slots]


@pytest.mark.parametrize(("chip", "version"), [("RP2040", "1.22.0"), ("RP2350", "1.26.0")])
def test_the_oldest_version_for_each_pico_arms_and_is_named(pico, tmp_path, chip, version):
    with pico(chip, version) as array:
        array.arm(BURST)
        with pytest.raises(SlotCountError, match="on 1 of 4 triggers"):  # as the stand-ins count
            array.confirm_pass(paused=True)
        assert f"MicroPython {version} on an {chip}" in next(array.check()).detail
        assert array.info.identity == "rp2040 e661"  # which calibrations are tied to
    assert len((tmp_path / "dma").read_text().split()) == 1 + 4 * len(BURST.slots)


@pytest.mark.parametrize(
    ("chip", "version", "needed"),
    [
        ("RP2040", "1.21.0", "1.22"),
        ("RP2350", "1.25.0", "1.26"),
        ("RP2350-RISCV", "1.24.1", "1.26"),
    ],
)
def test_an_older_version_is_refused_on_opening(pico, chip, version, needed):
    with pytest.raises(DeviceError, match=f"runs MicroPython {version}.* {needed} or later"):
        pico(chip, version).__enter__()
