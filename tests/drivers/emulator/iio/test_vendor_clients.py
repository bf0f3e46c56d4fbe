"""The emulator against other people's clients, which share no code with our drivers."""

import subprocess
from unittest.mock import patch

import numpy as np
import pytest

from isac.drivers.emulator.iio.kit import serve_kit
from tests.drivers.adi.rig import (
    LONE_SOURCE,
    SOURCE_DEG,
    bench_file,
    give_up_at_once,
    level_db,
    peak_hz,
    sweep_on_air,
    wait_until,
)


@pytest.fixture
def kit():
    with serve_kit(LONE_SOURCE) as running:
        yield running


@pytest.fixture
def uri(kit):
    return kit.radios.receiver_server.uri


@pytest.fixture
def sdr(uri):
    import adi

    radio = adi.ad9361(uri)
    yield radio
    radio.rx_destroy_buffer()
    radio.tx_destroy_buffer()


@pytest.fixture
def phaser(uri, sdr):
    return set_up(uri, sdr)


def set_up(uri, sdr):
    """Set up as the vendor's examples do, with the source 1 MHz above the tuning."""
    import adi

    with patch("adi.cn0566.sleep"):
        board = adi.CN0566(uri, sdr)
    board.configure(device_mode="rx")
    sdr._ctrl.debug_attrs["adi,frequency-division-duplex-mode-enable"].value = "1"
    sdr._ctrl.debug_attrs["adi,ensm-enable-txnrx-control-enable"].value = "0"
    sdr._ctrl.debug_attrs["initialize"].value = "1"
    sdr._ctrl.find_channel("voltage0").attrs["quadrature_tracking_en"].value = "1"
    sdr._rxadc.set_kernel_buffers_count(1)
    sdr.tx_hardwaregain_chan0 = sdr.tx_hardwaregain_chan1 = -80
    sdr.sample_rate, sdr.rx_rf_bandwidth, sdr.rx_lo = int(30.72e6), int(10e6), int(2.2e9)
    sdr.gain_control_mode_chan0 = sdr.gain_control_mode_chan1 = "manual"
    board.set_rx_hardwaregain(20)
    board.frequency = int(10.525e9 + 2.2e9 - 1e6) // 4
    for element in range(8):
        board.set_chan_gain(element, 127)
    board.set_beam_phase_diff(step_deg(SOURCE_DEG))
    return board


def step_deg(angle_deg):
    return 360 * 0.014 * 10.525e9 / 299792458 * np.sin(np.radians(angle_deg))


def heard_db(sdr):
    return level_db(np.array(sdr.rx()))


def test_iio_info_lists_the_kit_without_complaint(tool, uri):
    run = subprocess.run([tool("iio_info"), "-u", uri], capture_output=True, text=True, check=True)
    assert run.stderr == ""
    for name in ("BEAM0", "BEAM1", "adf4159", "ad9361-phy", "iio-axi-tdd-0", "isac,emulated"):
        assert name in run.stdout


def test_iio_readdev_gets_12_bit_samples(tool, uri):
    arguments = ["-u", uri, "-b", "256", "-s", "1024", "cf-ad9361-lpc", "voltage2", "voltage3"]
    run = subprocess.run([tool("iio_readdev"), *arguments], capture_output=True, check=True)
    samples = np.frombuffer(run.stdout, "<i2")
    assert len(samples) == 2 * 1024
    assert 0 < np.abs(samples).max() <= 2048


def peak_deg(phaser, sdr):
    angles_deg = np.arange(-40, 41, 3)
    levels = []
    for angle_deg in angles_deg:
        phaser.set_beam_phase_diff(step_deg(angle_deg))
        levels.append(level_db(sum(sdr.rx())))
    assert np.ptp(levels) > 20
    return angles_deg[np.argmax(levels)]


def test_a_vendor_style_sweep_peaks_at_the_source(phaser, sdr):
    assert peak_deg(phaser, sdr) == SOURCE_DEG
    assert phaser.read_monitor()[1:4] == pytest.approx([1.8, 3.0, 3.3], abs=0.01)


def wait_for_clients_to_leave(kit):
    servers = (kit.radios.receiver_server, kit.radios.transmitter_server)
    wait_until(lambda: not any(server.connections for server in servers))


@pytest.mark.parametrize("transmitter", ["ad936x", "external"])
def test_a_script_finds_the_source_on_its_own_frequency_after_our_drivers(transmitter):
    import adi

    with serve_kit(LONE_SOURCE, transmitter=transmitter) as kit:
        with bench_file(kit).open() as bench:
            sweep_on_air(bench)
        wait_for_clients_to_leave(kit)
        uri = kit.radios.receiver_server.uri
        sdr = adi.ad9361(uri)
        try:
            assert peak_deg(set_up(uri, sdr), sdr) == SOURCE_DEG
        finally:
            sdr.rx_destroy_buffer()


def test_the_spectrum_is_inverted_and_a_wrong_lo_gives_noise(phaser, sdr):
    assert peak_hz(sdr.rx()[0]) == pytest.approx(-1e6, abs=3e4)
    tuned_db = heard_db(sdr)
    phaser.frequency = int(10.525e9 + 2.2e9)
    assert phaser.frequency == int(10.525e9 + 2.2e9)
    assert (heard_db(sdr) < tuned_db - 30).all()


def test_gain_waits_for_the_latch_and_code_0_is_not_off(phaser, sdr):
    full_db = heard_db(sdr)
    for number in range(1, 5):
        phaser.elements[number].rx_gain = 0
    assert heard_db(sdr) == pytest.approx(full_db, abs=0.1)
    phaser.latch_rx_settings()
    assert heard_db(sdr) - full_db == pytest.approx([0, -19], abs=0.2)
    for number in range(5, 9):
        phaser.elements[number].rx_attenuator = True
    phaser._gpios.gpio_rx_load = 1
    assert heard_db(sdr) - full_db == pytest.approx([-16, -19], abs=0.2)


def test_a_chip_hears_nothing_after_a_reset(phaser, sdr):
    full_db = heard_db(sdr)
    phaser.devices[1].reset()
    assert phaser.devices[1].beam_mem_enable
    assert (heard_db(sdr) < full_db - 40).tolist() == [True, False]


def test_a_saved_beam_can_be_loaded(phaser, sdr):
    full_db, chip = heard_db(sdr), phaser.devices[1]
    for channel in chip.channels:
        channel.save_rx_beam(7, False, 64, channel.rx_phase)
    chip.beam_mem_enable, chip.common_rx_beam_state = True, 7
    chip.generate_clocks()
    chip.latch_rx_settings()
    assert heard_db(sdr) - full_db == pytest.approx([-6.2, 0], abs=0.2)


@pytest.mark.parametrize(("asked", "got"), [(10.0, 11.25), (-12.9, 348.75), (359.5, 357.1875)])
def test_phases_round_as_in_the_kernel(phaser, asked, got):
    phaser.elements[1].rx_phase = asked
    assert phaser.elements[1].rx_phase == got


def test_four_kernel_buffers_hand_back_stale_samples(phaser, sdr):
    sdr._rxadc.set_kernel_buffers_count(4)
    full_db = heard_db(sdr)[0]
    phaser.set_beam_phase_diff(step_deg(-7))
    assert [heard_db(sdr)[0] > full_db - 1 for _ in range(5)] == [True] * 3 + [False] * 2


def test_agc_flattens_the_pattern_and_ignores_gain_writes(phaser, sdr):
    sdr.gain_control_mode_chan0 = "slow_attack"
    sdr._ctrl.find_channel("voltage0").attrs["hardwaregain"].value = "3"
    assert sdr.rx_hardwaregain_chan0 == 20
    on_beam_db = heard_db(sdr)
    phaser.set_beam_phase_diff(step_deg(2))
    automatic_db, manual_db = heard_db(sdr) - on_beam_db
    assert abs(automatic_db) < 1.1
    assert manual_db < -6


def test_buffers_do_not_join(phaser, sdr):
    blocks = np.array([sdr.rx()[0] for _ in range(8)])
    within = np.vdot(blocks[:, :-1], blocks[:, 1:])
    jumps = np.angle(blocks[1:, 0] * blocks[:-1, -1].conj() / within)
    assert np.abs(jumps).max() > 1


def test_the_kits_own_port_carries_a_dds_tone_uninverted(phaser, sdr):
    sdr.tx_lo, sdr.tx_hardwaregain_chan1 = sdr.rx_lo, -10
    sdr.dds_single_tone(2_400_000, 0.5, channel=1)
    assert peak_hz(sdr.rx()[0]) == pytest.approx(2.4e6)


def test_the_idle_tone_pauses_while_a_client_has_the_transmitter(kit, phaser, sdr):
    import adi

    with_tone_db = heard_db(sdr)
    transmitter = adi.ad9361(kit.radios.transmitter_server.uri)
    transmitter.tx_hardwaregain_chan0 = -89
    assert (heard_db(sdr) < with_tone_db - 30).all()
    kit.radios.transmitter_server.drop_connections()
    wait_until(lambda: not kit.radios.transmitter_server.connections)
    assert heard_db(sdr) == pytest.approx(with_tone_db, abs=0.1)


def test_a_gated_buffer_waits_for_its_sync_even_after_the_engine_is_disabled(
    kit, uri, sdr, monkeypatch
):
    import adi

    monkeypatch.setattr(adi.tddn, "channel", [])
    tdd = adi.tddn(uri)
    tdd.frame_length_ms, tdd.burst_count = 1, 1
    gate = tdd.channel[1]
    gate.off_raw, gate.polarity, gate.enable = 10, 0, 1
    tdd.enable = 1
    tdd.frame_length_raw = 5
    assert tdd.frame_length_raw == 2 * 30720
    sdr._rx_init_channels()
    tdd.sync_soft = 1
    assert len(sdr.rx()[0]) == 1024
    tdd.enable = 0
    give_up_at_once(kit)
    with pytest.raises(TimeoutError):
        sdr.rx()
