"""The uhd receiver and transmitter, through their worker, on the stand-in."""

import numpy as np
import pytest

from isac.drivers import BenchBusyError, Burst, DeviceError, InputError, Program, Slot
from isac.drivers.emulator.iio.medium import Medium
from isac.drivers.emulator.iio.phaser import ELEMENT_M, PhaserBoard
from isac.drivers.emulator.iio.pluto import serve_radios
from isac.drivers.emulator.physics.world import World
from isac.drivers.emulator.usrp import queues
from isac.drivers.emulator.usrp.faults import UsrpFault
from isac.drivers.emulator.usrp.kit import serve_radio, serve_usrp
from isac.drivers.emulator.usrp.queues import Queues
from isac.drivers.uhd import errors
from isac.testbed.bench import parse_bench
from isac.testbed.doctor import examine
from tests.drivers.adi.rig import bench_file, radiating
from tests.drivers.uhd.rig import (
    INTERVAL,
    LONE_SOURCE,
    chain_phase_deg,
    frames,
    hear,
    opened,
    peak_in_64,
    tone,
)


@pytest.fixture(scope="module")
def _sequenced():
    with opened(array="sequencer") as kit_and_bench:
        yield kit_and_bench


@pytest.fixture
def sequenced(_sequenced):
    kit, bench = _sequenced
    with bench.transmitting(tone(5)):
        yield kit, bench
    kit.faults.clear()


@pytest.mark.parametrize("triggered", [False, True])
def test_more_frames_than_the_queues_hold_keep_their_interval(sequenced, triggered):
    _, bench = sequenced
    captures = list(bench.play(frames(bench, 100, triggered=triggered)))
    assert set(np.diff([capture.start for capture in captures])) == {INTERVAL}
    # A tone runs on through the gaps, so its phase shows when each burst was really sampled.
    phases = [
        np.vdot(np.exp(2j * np.pi * 5 / 64 * (c.start + np.arange(128, 256))), c.signal(1)[0, 128:])
        for c in captures
    ]
    assert np.ptp(np.angle(phases / phases[0], deg=True)) < 5


def test_one_round_trip_for_each_frame_would_be_too_late(sequenced):
    _, bench = sequenced
    starts = [bench.receiver.capture(burst).start for burst in frames(bench, 3).bursts]
    assert min(np.diff(starts)) > 5 * INTERVAL


def test_a_long_burst_is_whole_although_reads_are_partial(sequenced):
    _, bench = sequenced
    signal = hear(bench, 640_001)[0]
    assert len(signal) == 640_001
    # One sample lost or repeated would turn the tone by 28°.
    phasors = signal[1:].reshape(-1, 64) @ tone(5).conj()
    assert np.abs(np.angle(phasors[1:] / phasors[:-1], deg=True)).max() < 10


@pytest.mark.parametrize("length", [65_700, 131_200])
def test_a_burst_is_whole_if_a_read_ends_inside_its_last_packet(sequenced, length, monkeypatch):
    monkeypatch.setattr(queues, "_SHARE_CUT_SHORT", 0)
    assert hear(sequenced[1], length).shape == (2, length)


@pytest.mark.parametrize(("faults", "model"), [([UsrpFault.NO_REPLAY], "x410"), ([], "b210")])
def test_triggers_do_not_starve_a_transmitter_that_streams(faults, model):
    with opened(faults, "sequencer", model) as (_, bench), bench.transmitting(tone(5)):
        for count in (1, 30):
            *_, last = bench.play(frames(bench, count, triggered=True))
            assert peak_in_64(last.signal(1)[0]) == 5
        assert bench.info["transmitter"].settings["playback"] == "stream"


def test_the_replay_block_plays_for_as_long_as_the_capture_lasts(sequenced):
    _, bench = sequenced
    assert bench.info["transmitter"].settings["playback"] == "replay"
    bench.transmitter.start(0.2 * np.exp(2j * np.pi * np.arange(7) / 7))  # no whole memory word
    captures = list(bench.play(frames(bench, 30, 448, interval=50_000_000)))
    assert {round(peak_in_64(capture.signal(1)[0]) / 64 * 7, 6) for capture in captures} == {1}


def test_uhds_warnings_reach_the_user_and_the_recording(caplog):
    with opened([UsrpFault.SMALL_BUFFERS], "sequencer") as (_, bench):
        (failure,) = (finding for finding in bench.receiver.check() if not finding.ok)
        recorded = bench.info["receiver"].settings["uhd_warnings"]
    for text in (caplog.text, failure.detail, recorded):
        assert "[UDP] The recv buffer could not be resized" in text
        assert "rmem_max=25000000" in text
        assert "linux" not in text
    assert "MTU" in failure.detail


def test_an_n310_opens_on_its_reference():
    with opened((), "sequencer", "n310", receiver={"reference": "external", "timeout_s": 5}):
        pass


@pytest.mark.parametrize(("rate_hz", "repeats"), [(100e6, True), (92.16e6, False)])
def test_a_ubx_below_1_ghz_keeps_its_phase_only_on_a_clock_of_20_mhz(rate_hz, repeats):
    changes = {"radio": {"sample_rate_hz": rate_hz}}
    with serve_usrp(LONE_SOURCE, model="x310") as kit:
        kit.tables["array"]["converter"]["lo_hz"] = 27.3e9
        with bench_file(kit, **changes).open() as bench:
            phases_deg = []
            for _ in range(3):
                bench.receiver.tune(bench.carrier_hz)
                phases_deg.append(chain_phase_deg(bench))
            assert bench.info["receiver"].settings["phase_repeats"] == repeats
    assert (np.ptp(phases_deg) < 5) == repeats


def test_a_gain_between_the_transmitters_steps_is_refused():
    with (
        pytest.raises(DeviceError, match=r"nearest is 21 dB; set transmitter.gain_db"),
        opened((), "sequencer", transmitter={"gain_db": 20.6}),
    ):
        pass


def test_a_long_burst_gets_more_triggers_than_the_queue_holds(sequenced):
    _, bench = sequenced
    slots = tuple(Slot(n * 8192, 0) for n in range(60))
    program = Program(frames(bench, 1).table, (Burst(60 * 8192, slots, 8192),))
    assert len(list(bench.play(program))) == 1


@pytest.mark.parametrize(
    ("fault", "error"),
    [
        (UsrpFault.SLOW_HOST, errors.LateCommandError),
        (UsrpFault.SLOW_LINK, errors.OverrunError),
        (UsrpFault.PACKET_LOSS, errors.PacketLossError),
        (UsrpFault.NO_SAMPLES, errors.NoSamplesError),
        (UsrpFault.BROKEN_CHAIN, errors.BrokenChainError),
        (UsrpFault.MISALIGNED, errors.AlignmentError),
        (UsrpFault.BAD_PACKET, errors.BadPacketError),
        (UsrpFault.LATE_TRIGGER, errors.LateTriggerError),
        (UsrpFault.UNDERFLOW, errors.UnderflowError),
        (UsrpFault.TRANSMIT_LOSS, errors.TransmitSequenceError),
    ],
)
def test_each_stream_fault_is_named_and_leaves_nothing_behind(sequenced, fault, error):
    kit, bench = sequenced
    kit.faults.add(fault)
    triggered, length = fault == UsrpFault.LATE_TRIGGER, 50_000 if "link" in fault else 256
    with pytest.raises(error, match=r"^the USRP 127.0.0.1:\d+ .*; "):
        list(bench.play(frames(bench, 2, length, 60_000, triggered)))
    kit.faults.clear()
    assert peak_in_64(hear(bench)[0]) == 5


def test_frames_fit_a_link_that_a_stream_does_not(sequenced):
    kit, bench = sequenced
    kit.faults.add(UsrpFault.SLOW_LINK)
    assert len(list(bench.play(frames(bench, 40, 2640)))) == 40


def test_a_dwell_that_the_host_was_late_for_is_taken_again(sequenced, monkeypatch):
    _, bench = sequenced
    request, calls = Queues.request, iter(range(1000))

    def stalling_once(queues, *arguments):
        if next(calls) == 30:
            queues.stall()
        request(queues, *arguments)

    monkeypatch.setattr(Queues, "request", stalling_once)
    starts = [capture.start for capture in bench.play(frames(bench, 40))]
    assert set(np.diff(starts)) == {INTERVAL}
    assert next(calls) > 70


@pytest.mark.parametrize(
    ("model", "rate_hz", "repeats"),
    [("x410", 245.76e6, False), ("x310", 100e6, True), ("n310", 153.6e6, False)],
)
def test_each_model_triggers_and_says_whether_its_phase_repeats(model, rate_hz, repeats):
    with opened((), "sequencer", model, radio={"sample_rate_hz": rate_hz}) as (_, bench):
        captures = bench.play(frames(bench, 3, 1001, 100_000, triggered=True))
        assert [len(capture.samples) for capture in captures] == [1001] * 3
        phases_deg = []
        for _ in range(4):
            bench.receiver.tune(bench.carrier_hz)
            phases_deg.append(chain_phase_deg(bench))
        assert bench.info["receiver"].settings["phase_repeats"] == repeats
        assert (np.ptp(phases_deg) < 5) == repeats
        assert bench.emulated


def test_a_b210_works_behind_the_phaser():
    medium = Medium(World(LONE_SOURCE, ELEMENT_M, 0, 10.25e9), 0)
    board = PhaserBoard(())
    with (
        serve_radios(medium, board, board.devices()) as plutos,
        serve_radio(medium, board, 10.25e9, model="b210") as (_, tables),
    ):
        array = {"driver": "phaser", "uri": plutos.receiver_server.uri}
        findings = examine(parse_bench(tables | {"array": array}, "bench"))
    assert [finding for finding in findings if not finding.ok] == []
    assert {"spectrum", "cabling", "supplies"} <= {finding.name for finding in findings}


@pytest.mark.parametrize(
    ("faults", "changes", "words"),
    [
        ([UsrpFault.NO_USRP], {}, "cannot open the USRP .*No devices found"),
        ([UsrpFault.REFERENCE_UNLOCKED], {"reference": "external"}, "lock to its external"),
        ([UsrpFault.RADIO_UNLOCKED], {}, "own LO does not lock at 2 GHz"),
        ([], {"args": "master_clock_rate=250e6"}, "sample_rate_hz = 125e6"),
        ([], {"gain_db": 75}, "60 dB when asked for 75"),
        ([], {"gain_db": 30.4}, "30 dB when asked for 30.4"),
        ([], {"antenna": "RX9"}, "Invalid RX antenna"),
    ],
)
def test_what_is_coerced_or_refused_at_opening_is_named(faults, changes, words):
    with pytest.raises(DeviceError, match=words), opened(faults, "sequencer", receiver=changes):
        pass


def test_a_second_user_is_refused_and_disturbs_nothing(sequenced):
    kit, bench = sequenced
    with pytest.raises(BenchBusyError), bench_file(kit).open():
        pass
    assert radiating(kit)
    assert peak_in_64(hear(bench)[0]) == 5


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"receiver": {"address": None}}, "would search the network"),
        ({"receiver": {"address": ""}}, "bare value"),
        ({"receiver": {"address": "1.2.3.4,type=b200"}}, "bare value"),
        ({"receiver": {"args": "addr=255.255.255.255"}}, "leave addr out"),
        ({"receiver": {"model": "b210", "stand_in": None}}, "a B210 is on USB"),
        ({"receiver": {"channels": [1, 1]}}, "two different"),
        ({"receiver": {"trigger_pin": 12}}, "0 to 11"),
        ({"radio": {"sample_rate_hz": 100e6}}, r"nearest rate is 122\.88e6"),
        ({"array": {"converter": None}}, r"not to 28 GHz; give an \[array.converter\]"),
        ({"transmitter": {"upconverter_hz": None}}, "transmitter.upconverter_hz"),
    ],
)
def test_a_wrong_bench_file_is_refused_before_any_device_opens(changes, words):
    with serve_usrp(LONE_SOURCE) as kit, pytest.raises(InputError, match=words):
        bench_file(kit, **changes).describe()
