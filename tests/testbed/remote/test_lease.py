"""Whatever a client or a driver does, the server goes silent and goes on serving."""

import ctypes
import json
import signal
import socket
import threading
from contextlib import contextmanager, suppress

import numpy as np
import pytest
import zmq

from isac.drivers import BenchBusyError, Burst, DeviceError, InputError, Program, Slot, dwells
from isac.testbed import load_bench
from isac.testbed.bench import parse_bench
from isac.testbed.remote import wire
from isac.testbed.remote.keys import ClientKey, read_key
from isac.testbed.remote.messages import Command, Open, Reply, Request, Run
from tests.testbed.remote import lab
from tests.testbed.remote.serving import python, serving, slow_link, wait_until

SERVED = f"""
[array]
driver = "emulator"
elements = 4
[receiver]
driver = "{lab.__name__}:ReceiverSettings"
[transmitter]
driver = "{lab.__name__}:TransmitterSettings"
[positioner]
driver = "{lab.__name__}:TurntableSettings"
"""
SMALL_BACKLOG = "from isac.testbed.remote import wire; wire.BACKLOG_BYTES = 2 << 20"
CLIENT = """
import sys, numpy as np
from isac.drivers import *
from isac.testbed import load_bench
with load_bench(sys.argv[1]).open() as bench:
    one = lambda n, count=1: dwells(bench.array.spec.encode(np.ones((count, 2, 4))), n)
    play = lambda n: list(bench.play(one(n, 250)))
    bench.transmitter.start(np.ones(8) / 2)
    {}
"""
TONE = np.ones(8) / 2


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lease")
    with serving(folder, SERVED, before=SMALL_BACKLOG):
        yield folder


@pytest.fixture
def setup(folder):
    return load_bench(folder / "remote.toml")


@pytest.fixture
def diary(folder, setup):
    """What the served devices have done during this test."""
    wait_until(lambda: is_free(setup))
    (folder / "diary").write_text("")
    return lambda: (folder / "diary").read_text().split()


def is_free(setup):
    with suppress(BenchBusyError), setup.open():
        return True
    return False


def holds(bench, length, count=1):
    table = bench.array.spec.encode(np.ones((1, 2, 4)))
    return Program(table, (Burst(length, (Slot(0, 0),)),) * count)


@pytest.mark.parametrize(
    ("doing", "sign"),
    [
        (f"play({lab.SLOW})", "capture"),
        (f"play({lab.STUCK})", "capture"),
        ("bench.positioner.move(77)", "turning"),
        (f"with bench.repeating(one({lab.SLOW})) as passes: all(passes)", "capture"),
    ],
    ids=["mid-program", "in a stuck capture", "mid-move", "while repeating"],
)
def test_a_killed_clients_bench_is_silent(folder, setup, diary, doing, sign):
    with python(CLIENT.format(doing), folder / "remote.toml") as client:
        wait_until(lambda: sign in diary())
        assert "off" not in diary()
        client.kill()
        wait_until(lambda: {"off", "halt"} <= set(diary()))
    wait_until(lambda: is_free(setup))


def test_silence_ends_a_lease_well_within_five_seconds():
    assert wire.SILENCE_S <= 4


def test_a_client_that_falls_silent_loses_the_lease(folder, setup, diary):
    """A frozen process keeps its connection open, as one behind a pulled cable does."""
    with python(CLIENT.format("bench.positioner.move(77)"), folder / "remote.toml") as client:
        wait_until(lambda: "turning" in diary())
        client.send_signal(signal.SIGSTOP)
        wait_until(lambda: {"off", "halt"} <= set(diary()))
        wait_until(lambda: is_free(setup))


def test_a_busy_client_keeps_the_lease(setup, diary):
    with setup.open() as bench, bench.transmitting(TONE):
        # PyDLL keeps the interpreter's lock, as a long call into a numerical library may.
        ctypes.PyDLL(None).sleep(int(wire.SILENCE_S + 2))
        assert diary() == ["on"]
        assert len(list(bench.play(holds(bench, 64)))) == 1


def test_long_messages_on_a_slow_link_keep_the_lease(setup, diary):
    """The waveform takes longer than the server's patience, and the capture than the client's."""
    with slow_link(setup.devices.remote.address, 5e6 / 8) as address:
        remote = {"address": address, "key": setup.devices.remote.key, "timeout_s": 2}
        far = parse_bench({"remote": remote}, "far.toml")
        with far.open() as bench, bench.transmitting(np.resize(TONE, 140_000)):
            (capture,) = bench.play(holds(bench, 200_000))
            assert (len(capture.samples), diary()) == (200_000, ["on", "capture"])


def test_a_server_makes_private_keys_at_first_use_and_admits_nobody_without(folder, setup):
    key = setup.devices.remote.key
    assert key == folder / "home" / "keys" / "client.key"
    assert (key.stat().st_mode | key.parent.stat().st_mode) & 0o077 == 0
    with zmq.Context() as context, context.socket(zmq.DEALER) as line:
        line.linger, line.reconnect_ivl = 0, -1
        with line.get_monitor_socket(zmq.Event.DISCONNECTED) as dropped:
            line.connect(f"tcp://{setup.devices.remote.address}")
            assert dropped.poll(30_000)
            line.disable_monitor()
    assert is_free(setup)


def test_a_program_repeats_on_the_server_and_gives_way_to_other_requests(setup, diary):
    with setup.open() as bench:
        with bench.repeating(holds(bench, 1 << 14, count=3)) as passes, bench.transmitting(TONE):
            assert diary() == ["on"]
            starts = [capture.start for capture in next(passes)]
            wait_until(lambda: diary().count("capture") > 9)
            assert bench.positioner.angle() == 0
            for _ in range(20):
                starts += [capture.start for capture in next(passes)]
        assert diary()[-1] == "off"
        assert len(starts) == 63
        assert len(set(np.diff(starts))) == 1
        with (
            pytest.raises(lab.JammedError),
            bench.repeating(holds(bench, lab.JAMMED)) as passes,
        ):
            next(passes)
        assert len(list(bench.play(holds(bench, 64)))) == 1


def test_ctrl_c_in_a_move_halts_the_table_and_keeps_the_lease(setup, diary):
    def press():
        wait_until(lambda: "turning" in diary())
        signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR2)

    earlier = signal.signal(signal.SIGUSR2, signal.default_int_handler)
    with setup.open() as bench:
        threading.Thread(target=press).start()
        with pytest.raises(KeyboardInterrupt):
            bench.positioner.move(77)
        signal.signal(signal.SIGUSR2, earlier)
        assert bench.positioner.move(5) == 5
        assert diary() == ["turning", "halt"]


def test_a_program_runs_ahead_of_its_reader_but_only_so_far(setup, diary):
    with setup.open() as bench:
        captures = bench.play(holds(bench, 1 << 15, count=24))  # four to a MiB
        first = next(captures)
        wait_until(lambda: len(diary()) >= 9)
        threading.Event().wait(0.2)
        assert len(diary()) == 9
        assert bench.positioner.angle() == 0
        starts = [capture.start for capture in (first, *captures)]
    assert len(starts) == 24
    assert starts == sorted(set(starts))


def test_stop_does_not_wait_for_the_rest_of_a_program(setup, diary):
    with setup.open() as bench:
        with bench.transmitting(TONE):
            captures = bench.play(holds(bench, lab.SLOW, count=250))
            next(captures)
        assert diary()[-1] == "off"
        with pytest.raises(DeviceError, match="cut short"):
            list(captures)


def test_errors_keep_their_class_and_notes_and_checks_come_through(setup):
    with setup.open() as bench:
        with pytest.raises(lab.JammedError, match="jammed") as caught:
            list(bench.play(holds(bench, lab.JAMMED)))
        assert caught.value.__notes__ == ["Unjam it."]
        with pytest.raises(DeviceError, match="unexpected ZeroDivisionError"):
            list(bench.play(holds(bench, lab.BUGGY)))
        for waveform in ([], [2], [np.nan]):
            with pytest.raises(InputError, match="within ±1"):
                bench.transmitter.start(waveform)
        with pytest.raises(DeviceError, match="too large to send"):
            bench.transmitter.start(np.zeros(wire.LARGEST_REQUEST_BYTES // 16, complex))
        assert [(f.name, f.ok) for f in bench.receiver.check()] == [("fan", False)]
        assert bench.receiver.capture(Burst(64, (Slot(0, 0),))).samples.shape == (64, 2, 2)


@contextmanager
def raw(setup):
    """Send frames as they are, and get the last reply to them."""

    def ask(*frames):
        line.send_multipart(frames)
        while (reply := wire.decode(Reply, line.recv())[0]).kind in ("pulse", "item"):
            pass
        return reply

    with zmq.Context() as context, context.socket(zmq.DEALER) as line:
        line.linger, line.rcvtimeo = 0, 30_000
        key = read_key(ClientKey, setup.devices.remote.key)
        line.curve_publickey, line.curve_secretkey = key.public.encode(), key.secret.encode()
        line.curve_serverkey = key.server.encode()
        line.connect(f"tcp://{setup.devices.remote.address}")
        ask.line = line
        yield ask


def request(call, arrays=()):
    return wire.encode(Request(1, call), arrays)


def test_malformed_messages_are_refused_and_disturb_no_one(setup, diary):
    stop = request(Command("stop"))
    older = json.dumps(json.loads(stop) | {"protocol": 1}).encode() + b"\n"
    with setup.open() as bench, bench.transmitting(TONE), raw(setup) as ask:
        for frames, reason in [
            ([b""], "line of JSON"),
            ([b"\xff\x00\n"], "malformed"),
            ([b"[" * 100_000 + b"\n"], "malformed"),
            ([stop.replace(b"stop", b"eval")], "malformed"),
            ([stop + b"tail"], "not as long"),
            ([stop, stop], "one frame"),
            ([older], "upgrade isac-testbed on the older side"),
            ([stop], "holds no lease"),
        ]:
            assert reason in ask(*frames).value["message"]
        host, port = setup.devices.remote.address.split(":")
        with socket.create_connection((host, int(port))) as stranger:
            stranger.sendall(b"GET / HTTP/1.1\r\n\r\n")
        assert bench.positioner.angle() == 0
        assert diary() == ["on"]


def test_the_server_checks_what_the_holder_sends_and_drops_an_oversized_message(setup, diary):
    table = [np.zeros((1, 2, 4), dtype=np.int64)] * 2
    with raw(setup) as ask:
        assert ask(request(Open({}, 0, "raw"))).kind == "done"
        for message, reason in [
            (request(Run("capture", (Burst(1 << 40, (Slot(0, 0),)),))), "the receiver takes"),
            (request(Run("play", (Burst(64, (Slot(0, 9),)),)), table), "outside the table"),
            (request(Run("arm", ())), "one burst"),
            (request(Command("load"), [table[0] + 999] * 2), "code that the array lacks"),
            (request(Command("load")), "two arrays"),
            (request(Command("start"), table), "one row"),
        ]:
            assert reason in ask(message).value["message"]
        assert ask(request(Command("start"), [TONE + 0j])).kind == "done"
        ask.line.send(bytes(wire.LARGEST_REQUEST_BYTES + 4096), copy=False)
        wait_until(lambda: "off" in diary())
    assert "capture" not in diary()
    wait_until(lambda: is_free(setup))


def test_a_server_that_is_stopped_goes_silent_and_its_client_is_told(tmp_path):
    with serving(tmp_path, SERVED) as server:
        setup = load_bench(tmp_path / "remote.toml")

        def use():
            with setup.open() as bench:
                bench.transmitter.start(TONE)
                server.terminate()
                assert server.wait(30) == 0
                list(bench.play(dwells(holds(bench, 64).table, 64)))

        with pytest.raises(DeviceError, match=r"connection to the bench at .* was lost"):
            use()
    assert (tmp_path / "diary").read_text().split() == ["on", "off", "halt"]


def test_no_server_and_a_mute_one_are_named_errors(setup):
    with socket.socket() as mute:
        mute.bind(("127.0.0.1", 0))
        remote = {"address": f"127.0.0.1:{mute.getsockname()[1]}", "timeout_s": 0.5}
        setup = parse_bench({"remote": remote | {"key": setup.devices.remote.key}}, "remote.toml")
        with pytest.raises(DeviceError, match="cannot connect to the bench"):
            setup.describe()
        mute.listen()
        with pytest.raises(DeviceError, match=r"did not answer within 0\.5 s"):
            setup.describe()
