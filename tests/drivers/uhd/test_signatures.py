"""The drivers against UHD's real binding, old and new. No device is made, or searched for."""

import os
import re
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest

from isac.drivers import DeviceError, uhd
from isac.drivers.emulator.usrp.faults import UsrpFault
from isac.drivers.support.worker.process import MissingLibraryError
from isac.drivers.uhd.errors import STREAM_ERRORS, PacketLossError, UnderflowError
from isac.drivers.uhd.receiver import UhdReceiverSettings
from tests.drivers.uhd.rig import LIBRARIES, frames, opened, tone

DEBIAN_PYTHON = "/usr/bin/python3"
BINDING = Path("/usr/lib/python3/dist-packages/uhd")
LIBRARY = UhdReceiverSettings(driver="uhd", model="x410", serial="1").worker_library()


@pytest.fixture(autouse=True)
def _binding():
    if not BINDING.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("python3-uhd is not installed")


def test_the_worker_loads_the_real_binding_under_debians_python():
    assert re.match(r"UHD 4\.", replace(LIBRARY, python=DEBIAN_PYTHON).version())


def test_a_binding_that_was_built_for_another_numpy_is_refused(tmp_path, monkeypatch):
    (tmp_path / "uhd").symlink_to(BINDING)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with pytest.raises(MissingLibraryError, match=r'another version of NumPy.*"/usr/bin/python3"'):
        LIBRARY.version()


@pytest.fixture
def checked(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(LIBRARIES))
    monkeypatch.setenv("UHD_NAMES", str(tmp_path / "names"))
    return {"python": DEBIAN_PYTHON, "stand_in": "checked_uhd"}


def test_every_call_fits_the_real_bindings(checked, tmp_path):
    """Debian's UHD streams the waveform, and a later one plays it from the Replay block."""
    if not (later := os.environ.get("ISAC_UHD_PYTHON")):
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop("ISAC_UHD_PYTHON names no Python with UHD 4.7 or later")
    for python, faults in ((DEBIAN_PYTHON, [UsrpFault.NO_REPLAY]), (later, [])):
        named = checked | {"python": python}
        changes = {"receiver": named | {"antenna": "RX2"}, "transmitter": named}
        with (
            opened(faults, "sequencer", "x310", **changes) as (kit, bench),
            bench.transmitting(tone(3)),
        ):
            assert len(list(bench.play(frames(bench, 12, triggered=True)))) == 12
            kit.faults.add(UsrpFault.UNDERFLOW)
            with pytest.raises(UnderflowError):
                list(bench.play(frames(bench, 2)))
            kit.faults.add(UsrpFault.PACKET_LOSS)
            with pytest.raises(PacketLossError):
                list(bench.play(frames(bench, 2)))
    modules = ("session", "orders", "capture", "sender", "playback", "replay")
    text = "".join(Path(uhd.__file__).with_name(f"{name}.py").read_text() for name in modules)
    owners = "usrp|streamer|types|metadata|stream|arguments|time_spec|TimeSpec|StreamMode"
    written = set(
        re.findall(rf"(?<!drivers\.uhd\.)\b_?(?:{owners}|rfnoc|graph|replay)\.(\w+)", text)
    )
    assert len(written) > 70
    assert written - set((tmp_path / "names").read_text().split()) == {"dram_utils"}


def test_the_check_refuses_a_call_that_the_binding_would(checked):
    with (
        opened(receiver=checked, transmitter=checked) as (_, bench),
        pytest.raises(DeviceError, match=r"do not fit set_rx_rate"),
    ):
        bench.receiver._usrp.ask("prepare_receiver", channels=[0.0], rate_hz=1, antenna=None)


def test_each_of_uhds_codes_has_a_named_error():
    listing = (
        "from uhd.types import *; "
        "print(*RXMetadataErrorCode.__members__, *TXMetadataEventCode.__members__)"
    )
    codes = subprocess.check_output([DEBIAN_PYTHON, "-c", listing], text=True).split()
    assert set(codes) - set(STREAM_ERRORS) == {"none", "burst_ack", "user_payload"}
