import signal
import subprocess

import numpy as np
import pytest

from isac.drivers import DeviceError, InputError
from isac.drivers.emulator.bench_out import bench_text
from isac.drivers.emulator.iio.faults import Fault
from isac.drivers.emulator.iio.kit import serve_kit
from isac.testbed.bench import parse_bench
from tests.drivers.adi.rig import (
    ISAC,
    LONE_SOURCE,
    NOISE_LIKE,
    SOURCE_DEG,
    beams,
    bench_file,
    level_db,
    listen,
    opened,
    peak_hz,
    radiating,
    sweep_on_air,
    wait_until,
)

both_kinds = pytest.mark.parametrize("transmitter", ["ad936x", "phaser"])


def tone(cycles):
    return 0.5 * np.exp(2j * np.pi * cycles * np.arange(64) / 64)


@both_kinds
def test_a_tone_arrives_on_its_own_side_and_can_be_replaced(transmitter):
    with opened(transmitter=transmitter) as (_, bench):
        for cycles in (5, -12):
            bench.transmitter.start(tone(cycles))
            heard_hz = peak_hz(listen(bench, beams([SOURCE_DEG]))[0, 0])
            assert heard_hz == pytest.approx(cycles * 480e3)


@both_kinds
def test_there_is_only_noise_before_and_after(transmitter):
    with opened(transmitter=transmitter) as (kit, bench):
        before = level_db(listen(bench, beams([SOURCE_DEG])))
        with bench.transmitting(NOISE_LIKE):
            during = level_db(listen(bench, beams([SOURCE_DEG])))
        assert not radiating(kit)
        after = level_db(listen(bench, beams([SOURCE_DEG])))
    assert during - before == pytest.approx(30 + 6, abs=1)
    assert after == pytest.approx(before, abs=0.7)


def test_the_power_is_the_bench_files_and_has_no_default():
    with serve_kit(LONE_SOURCE) as kit:
        with bench_file(kit, transmitter={"gain_db": -23.5}).open() as bench:
            bench.transmitter.start(NOISE_LIKE)
            gains = kit.radios.transmitter.transceiver.transmit_gain_db
            assert [gain.value for gain in gains] == [-23.5, -89.75]
        assert [gain.value for gain in gains] == [-89.75, -89.75]
        del kit.tables["transmitter"]["gain_db"]
        with pytest.raises(InputError, match=r"transmitter\.gain_db: missing"):
            bench_file(kit)


def test_a_waveform_beyond_full_scale_is_refused():
    with opened() as (kit, bench):
        with pytest.raises(InputError, match="±1"):
            bench.transmitter.start(3 * tone(1))
        assert not radiating(kit)


def test_a_carrier_beyond_the_radio_asks_for_the_up_converter():
    with serve_kit(LONE_SOURCE) as kit:
        del kit.tables["transmitter"]["upconverter_hz"]
        with pytest.raises(InputError, match="upconverter_hz"), bench_file(kit).open():
            pass


def test_the_kits_port_needs_the_kit():
    transmitter = {"driver": "phaser", "gain_db": -20}
    setup = parse_bench({"array": {"driver": "emulator"}, "transmitter": transmitter}, "bench")
    with pytest.raises(InputError, match='needs the array "phaser"'), setup.open():
        pass


@both_kinds
def test_after_a_dropped_connection_it_is_muted_and_the_bench_opens_again(transmitter):
    with serve_kit(LONE_SOURCE, faults=[Fault.DROP_ONCE], transmitter=transmitter) as kit:
        with (
            pytest.raises(DeviceError, match="was lost") as caught,
            bench_file(kit).open() as bench,
        ):
            sweep_on_air(bench)
        assert not hasattr(caught.value, "__notes__")
        radio = kit.radios.receiver if transmitter == "phaser" else kit.radios.transmitter
        assert {gain.value for gain in radio.transceiver.transmit_gain_db} == {-89.75}
        with bench_file(kit).open() as bench:
            sweep_on_air(bench)


def test_when_it_cannot_be_reached_the_error_says_that_it_may_be_on():
    with (
        pytest.raises(DeviceError, match="was lost") as caught,
        opened(faults=[Fault.DROP], transmitter="phaser") as (_, bench),
    ):
        sweep_on_air(bench)
    (note,) = caught.value.__notes__
    assert "may still be on" in note


def test_sigterm_mutes_it(tmp_path):
    with serve_kit(LONE_SOURCE, transmitter="phaser") as kit:
        (tmp_path / "kit.toml").write_text(bench_text(kit.tables))
        command = [*ISAC, "sense", "kit.toml", "--out", "run", "--continuous", "--no-report"]
        with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as run:
            wait_until(lambda: radiating(kit) or run.poll() is not None)
            run.send_signal(signal.SIGTERM)
            said = run.communicate(timeout=60)[1]
        assert run.returncode == 128 + signal.SIGTERM, said
        assert kit.radios.receiver.transceiver.transmit_gain_db[1].value == -89.75
        assert kit.board.pins["VCTRL_2"].value == 0
