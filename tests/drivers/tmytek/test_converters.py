"""The converter that an array names: a lab's mixer, and the two kinds of UD Box."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from isac.drivers import DeviceError, FrontEnd, InputError
from isac.drivers.converter import front_end
from isac.drivers.emulator.terminal import serve_terminal
from isac.drivers.emulator.usrp.faults import UsrpFault
from isac.drivers.emulator.usrp.kit import serve_usrp
from isac.drivers.emulator.usrp.ud_box import SerialUdBox
from isac.drivers.tmytek import udbox
from isac.testbed.bench import parse_bench
from tests.drivers.adi.rig import bench_file
from tests.drivers.uhd.rig import LONE_SOURCE, chain_phase_deg, hear, peak_in_64, tone

# The example in TMYTEK's description of the protocol.
REQUEST = bytes.fromhex("FF FE 10 02 00 24 F4 00 C0 B5 15 01 20 38 51 01 00 A1")
REPLY = bytes.fromhex("FF FE 08 00 00 00 00 00 00 F8")
PHASER = {"driver": "phaser", "uri": "ip:127.0.0.1:1"}


def behind(converter, array=None, carrier_hz=28e9):
    tables = {
        "radio": {"carrier_hz": carrier_hz, "sample_rate_hz": 30.72e6},
        "array": (array or {"driver": "emulator"}) | {"converter": converter},
        "receiver": {"driver": "emulator"},
        "transmitter": {"driver": "emulator"},
    }
    return parse_bench(tables, "bench.toml")


@pytest.mark.parametrize(
    ("array", "carrier_hz", "lo_hz", "plan"),
    [
        (None, 28e9, 25e9, FrontEnd(3e9, inverted=False)),
        (None, 28e9, 30e9, FrontEnd(2e9, inverted=True)),
        (PHASER, 10.25e9, 1.5e9, FrontEnd(0.5e9, inverted=True, channels=(1, 0))),
        (PHASER, 10.25e9, 2.4e9, FrontEnd(0.4e9, inverted=False, channels=(1, 0))),
    ],
)
def test_a_mixer_gives_the_frequency_plan(array, carrier_hz, lo_hz, plan):
    devices = behind({"Driver": "Mixer", "LO_hz": lo_hz}, array, carrier_hz).devices
    assert front_end(devices.array, devices.radio) == plan


@pytest.mark.parametrize(
    ("converter", "words"),
    [
        ({"driver": "mixer"}, "array.converter.lo_hz: missing"),
        ({"driver": "mixer", "lo_hz": 24.5}, "array.converter.lo_hz: .*write 26 GHz as 26e9"),
        ({"driver": "ud-box"}, "array.converter: driver: .*did you mean 'udbox'"),
        ({"driver": "mixer", "lo_hz": 28.01e9}, "inside the band"),
        ("udbox", "array.converter: should be a table"),
    ],
)
def test_a_wrong_converter_is_named(converter, words):
    with pytest.raises(InputError, match=words), behind(converter).open():
        pass


def test_the_vendors_example_is_sent_and_understood():
    assert udbox.request(16e9, 18.2e9, 22.1e9, command=0x02) == REQUEST
    assert udbox.status(REPLY) == 0
    assert SerialUdBox(()).feed(udbox.request(24.5e9, 28e9, 3.5e9)) == REPLY


@given(st.binary(max_size=9), st.integers(2, 9), st.integers(1, 255))
def test_a_reply_is_found_after_noise_and_a_damaged_one_is_not(noise, place, flipped):
    damaged = bytearray(REPLY)
    damaged[place] ^= flipped
    assert udbox.status(damaged) is None
    assert udbox.status(noise + b"\0" * 10 + REPLY) == 0


def test_a_request_that_a_restarting_box_missed_is_sent_again(monkeypatch):
    monkeypatch.setattr(udbox, "_REPEAT_S", 0.05)
    box, missed = SerialUdBox(()), []

    def feed(data):
        if data and not missed:
            missed.append(data)
            return b"\xff\xfe\x08boot"
        return box.feed(data)

    with (
        serve_terminal(feed) as port,
        behind({"driver": "udbox", "port": port, "lo_hz": 24.5e9}).open() as bench,
    ):
        assert box.lo_hz == bench.info["array"].settings["converter_lo_hz"] == 24.5e9


@pytest.mark.parametrize(
    ("faults", "changes", "words"),
    [
        ([UsrpFault.CONVERTER_SILENT], {"timeout_s": 0.1}, "sent nothing within 0.1 s"),
        ([UsrpFault.CONVERTER_REFUSAL], {}, r"refuses an LO of 24\.5 GHz"),
        ([], {"lo_hz": 22e9}, "refuses an LO of 22 GHz with an IF of 6 GHz"),
    ],
)
def test_each_fault_is_named(faults, changes, words):
    with serve_terminal(SerialUdBox(faults).feed) as port:
        setup = behind({"driver": "udbox", "port": port, "lo_hz": 24.5e9} | changes)
        with pytest.raises(DeviceError, match=words), setup.open():
            pass


@pytest.mark.parametrize(("lo_hz", "ok"), [(24.5e9, True), (24.9e9, False), (31e9, True)])
def test_a_warning_means_a_harmonic_unless_the_lo_is_above_the_carrier(lo_hz, ok):
    with (
        serve_terminal(SerialUdBox(()).feed) as port,
        behind({"driver": "udbox", "port": port, "lo_hz": lo_hz}).open() as bench,
    ):
        (finding,) = bench.array.check()
    assert (finding.ok, "harmonic" in finding.detail) == (ok, not ok)


@pytest.mark.parametrize(
    ("faults", "changes", "words"),
    [
        ([UsrpFault.CONVERTER_SILENT], {}, "cannot connect to the UD Box UD-EMULATED-24"),
        ([], {"lo_hz": 22e9}, "ERROR_UD_FREQ.*another array.converter.lo_hz than 22 GHz"),
        ([], {"serial": "UD-1"}, "address of UD-1 is UD-EMULATED-24"),
    ],
)
def test_each_fault_of_a_unit_on_ethernet_is_named(faults, changes, words):
    with serve_usrp(LONE_SOURCE, faults=faults) as kit:
        setup = behind(kit.tables["array"]["converter"] | changes)
        with pytest.raises((DeviceError, InputError), match=words), setup.open():
            pass


def test_an_lo_above_the_carrier_is_undone_and_hopping_it_keeps_the_chain_phase():
    with serve_usrp(LONE_SOURCE) as kit:
        kit.tables["array"]["converter"]["lo_hz"] = 31e9
        with bench_file(kit).open() as bench:
            before_deg = chain_phase_deg(bench)
            bench.tune(28.4e9)
            bench.transmitter.tune(28.4e9)
            assert kit.panel.converter.lo_hz == 31.4e9
            assert chain_phase_deg(bench) == pytest.approx(before_deg, abs=2)
            with bench.transmitting(tone(7)):
                assert peak_in_64(hear(bench)[0]) == 7
