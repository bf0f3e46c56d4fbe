"""A worker that hangs or dies, an owner that dies, and a library that is missing."""

import io
import os
import signal
import subprocess
import sys
import time
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from isac.drivers.emulator.bench_out import bench_text
from isac.drivers.emulator.usrp.faults import UsrpFault
from isac.drivers.emulator.usrp.kit import serve_usrp
from isac.drivers.emulator.usrp.radio import Usrp
from isac.drivers.support.worker import wire
from isac.drivers.support.worker.process import Library, MissingLibraryError, WorkerError
from tests.drivers.adi.rig import isac, radiating
from tests.drivers.uhd.rig import LONE_SOURCE, hear, opened, tone

OWNER = """
import sys, time, numpy, isac.testbed.bench
with isac.testbed.bench.load_bench(sys.argv[1]).open() as bench:
    bench.transmitter.start(numpy.full(64, 0.1 + 0j))
    print(flush=True)
    time.sleep(200)
"""
VALUES = st.lists(st.none() | st.integers() | st.text("aé\n\0\U0001f4e1"), max_size=3)


def eventually(condition):
    deadline = time.monotonic() + 30
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.02)
    return condition()


@given(st.lists(st.tuples(VALUES, st.binary()), max_size=3))
def test_messages_arrive_as_sent(messages):
    stream = io.BytesIO()
    for message in messages:
        wire.write(stream, *message)
    stream.seek(0)
    assert [wire.read(stream) for _ in messages] == messages


@given(st.binary(), st.sampled_from([b"", b"isac", b"isac\2\0\0\0" + bytes(8)]))
def test_other_bytes_are_refused_by_name(junk, start):
    with pytest.raises((EOFError, ValueError)):
        wire.read(io.BytesIO(start + b"\xff" + junk))


@pytest.mark.parametrize(
    ("fault", "words"),
    [(UsrpFault.HANG, "did not answer within 0.5"), (UsrpFault.CRASH, "died .*Segmentation")],
)
def test_a_worker_that_hangs_or_dies_is_an_error_and_is_silent(fault, words):
    with opened([fault], "sequencer") as (kit, bench):
        bench.transmitter.start(tone(5))
        bench.receiver._usrp.worker.timeout_s = 0.5
        for _ in range(2):
            with pytest.raises(WorkerError, match=words):
                hear(bench)
        assert bench.receiver._usrp.worker.ended
        kit.medium.wait(1.3)  # the Replay block plays what it has been given
        assert not radiating(kit)


def test_an_idle_worker_keeps_the_replay_block_playing():
    with opened(array="sequencer") as (kit, bench), bench.transmitting(tone(5)):
        kit.medium.wait(5)
        assert eventually(lambda: radiating(kit))


def test_a_worker_whose_owner_is_killed_mutes_the_transmitter(tmp_path, monkeypatch):
    """The device would also run dry by itself, so look for the burst's end and the lowest gain."""
    left = []
    monkeypatch.setattr(Usrp, "release", lambda u: left.append((u.emission(), u.get_tx_gain(0))))
    with serve_usrp(LONE_SOURCE, array="sequencer") as kit:
        (tmp_path / "b.toml").write_text(bench_text(kit.tables))
        command = [sys.executable, "-c", OWNER, tmp_path / "b.toml"]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as owner:
            try:
                owner.stdout.readline()
                assert radiating(kit)
            finally:
                owner.kill()
        assert eventually(lambda: left) == [(None, 0.0)]


def test_ctrl_c_in_the_middle_of_a_call_still_mutes(monkeypatch):
    recv = Usrp.recv

    def interrupted(usrp, *arguments):
        os.kill(os.getpid(), signal.SIGINT)
        monkeypatch.setattr(Usrp, "recv", recv)
        time.sleep(0.1)
        return recv(usrp, *arguments)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with opened(array="sequencer") as (kit, bench):
        monkeypatch.setattr(Usrp, "recv", interrupted)
        with pytest.raises(KeyboardInterrupt), bench.transmitting(tone(5)):
            hear(bench)
        assert not radiating(kit)
        assert hear(bench, 300).shape == (2, 300)
    signal.signal(signal.SIGINT, before)


def test_a_python_that_is_not_there_or_is_no_python_is_named(tool):
    library = Library("UHD", "uhd", "isac.drivers.uhd.session", "/no/python", "install it")
    with pytest.raises(MissingLibraryError, match=r"/no/python .*cannot be run.*install it"):
        library.version()
    with pytest.raises(WorkerError, match=r"exit status 1.*is Python 3\.10 or later"):
        replace(library, python=tool("false")).version()


@pytest.mark.parametrize("command", [["doctor"], ["sense", "--out", "run"]])
def test_without_either_library_one_message_names_both(tmp_path, monkeypatch, capsys, command):
    """Modules that fail to import hide the real ones, so that no real device can be reached."""
    for name in ("uhd", "tlkcore"):
        (tmp_path / f"{name}.py").write_text(f"raise ImportError('No module named {name}')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    with serve_usrp(LONE_SOURCE) as kit:
        for table in kit.tables.values():
            table.pop("stand_in", None)
        (tmp_path / "b.toml").write_text(bench_text(kit.tables))
        assert isac(*command, "b.toml") == 1
    (message,) = capsys.readouterr().err.splitlines()
    assert message.count("apt-get install python3-uhd") == 1
    assert message.count("pip install tlkcore") == 1
    assert not (tmp_path / "run").exists()
