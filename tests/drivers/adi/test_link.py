import subprocess
import sys
from pathlib import Path

import pytest

from isac.drivers import DeviceError, InputError
from isac.drivers.adi.receiver import Ad936xReceiverSettings
from isac.drivers.emulator.iio.faults import Fault
from isac.drivers.emulator.iio.kit import serve_kit
from isac.drivers.userfile import parse
from isac.testbed.bench import load_bench
from isac.testbed.cli.emulating import bench_text
from tests.drivers.adi.rig import LONE_SOURCE, SHORT, bench_file, opened, radiating, sweep_on_air

WITHOUT_LIBIIO = """
import ctypes.util, sys
ctypes.util.find_library = lambda name: None
from isac.testbed.cli import main
main(sys.argv[1:])
"""


@pytest.mark.parametrize("uri", ["", " ", "ip:", "usb:", "192.168.2.1", "ip:plüto", "ip:a b"])
def test_an_address_that_libiio_would_search_for_is_refused(uri):
    with pytest.raises(InputError, match=r"uri: .* is not a libiio address"):
        parse(Ad936xReceiverSettings, {"driver": "ad936x", "uri": uri}, "bench")


@pytest.mark.parametrize("command", [["doctor"], ["sense", "--out", "run"]])
def test_without_libiio_one_message_says_what_to_install(tmp_path, command):
    with serve_kit(LONE_SOURCE) as kit:
        (tmp_path / "kit.toml").write_text(bench_text(kit.tables))
        arguments = [sys.executable, "-c", WITHOUT_LIBIIO, *command, "kit.toml"]
        run = subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 1
    (message,) = run.stderr.splitlines()
    assert "apt-get install libiio0" in message


def test_a_hang_ends_in_an_error_with_the_transmitter_off():
    with opened(faults=[Fault.HANG], receiver={"timeout_s": 2}) as (kit, bench):
        with pytest.raises(DeviceError, match="did not answer within 2 s"):
            sweep_on_air(bench)
        assert not radiating(kit)


def test_a_buffer_that_another_program_holds_is_named():
    import adi

    with serve_kit(LONE_SOURCE) as kit:
        other = adi.ad9361(kit.radios.receiver_server.uri)
        other.rx()
        with pytest.raises(DeviceError, match="close the other program"), bench_file(kit).open():
            pass
        other.rx_destroy_buffer()


def test_a_closed_device_refuses_instead_of_crashing():
    with opened() as (_, bench):
        pass
    with pytest.raises(DeviceError, match="is closed"):
        bench.receiver.capture(SHORT)
    with pytest.raises(DeviceError, match="is closed"):
        bench.tune(10.3e9)


def test_the_example_describes_a_host_timed_kit():
    spec = load_bench(Path(__file__).parents[3] / "examples" / "phaser.toml").describe()
    assert (spec.array.elements, spec.array.timing) == (8, "host")
