"""Both ends of the sequencer's protocol, with no port between them."""

import contextlib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from isac.drivers import DeviceError
from isac.drivers.emulator.sequencer.kit import BoardChip
from isac.drivers.emulator.sequencer.pins import EmulatedPins
from isac.drivers.sequencer.client import BoardClient, BoardResetError, Shape, Step
from isac.drivers.sequencer.firmware.framing import seal, unseal
from isac.drivers.sequencer.firmware.interpreter import Interpreter
from isac.drivers.serial_line import SerialLine

ROOT = Path(__file__).parents[3]
DOCS = ROOT / "docs" / "sequencer.md"
STEPS = [Step(1, 0, 0x3980), Step(0, 5209, 0x3981)]
WINDOW_NS = (327607, 327753)
VERBS = ["HELLO", "SPI", "STEP", "CLEAR", "SLOTS", "ARM", "COUNT", "STOP", "OK", "ERR"]
VERBS += ["POLARITY", "reset"]

numbers = st.sampled_from(["0", "1", "8", "24", "32", "33", "f", "-1", "1_0", "ffffffff", "9" * 40])
fields = numbers | st.tuples(numbers, numbers, numbers).map(",".join) | st.text(max_size=4)
commands = st.builds(lambda v, f: " ".join([v, *f]), st.sampled_from(VERBS), st.lists(fields))


class Port:
    """A serial port with a function on its far end."""

    def __init__(self, feed):
        self.feed, self.waiting, self.sent = feed, b"", b""

    @property
    def in_waiting(self):
        return len(self.waiting)

    def write(self, data):
        self.sent += data
        self.waiting += self.feed(data)

    def read(self, size):
        data, self.waiting = self.waiting, b""
        return data


def link_to(feed):
    port = Port(feed)
    return BoardClient(SerialLine(port, "the sequencer", timeout_s=1e-4), Shape(24, 8, 1)), port


def board():
    pins = EmulatedPins({0: [BoardChip()]})
    return Interpreter(pins), pins


def ask(interpreter, *lines):
    """The answer to the last of these commands."""
    for tag, line in enumerate(lines, start=1):
        answer = interpreter.feed(seal(f"{tag} {line}"))
    return " ".join(unseal(answer[:-1])[1:])


def test_the_checksum_is_the_standard_crc_32():
    assert seal("123456789") == b"123456789 *cbf43926\n"


def test_the_session_in_the_docs_is_what_both_ends_say():
    lines = DOCS.read_text("utf-8").splitlines()
    requests, answers = ([x[2:] for x in lines if x[:2] == mark] for mark in ("> ", "< "))
    interpreter, pins = board()
    said = []
    link, port = link_to(lambda data: said.append(interpreter.feed(data)) or said[-1])
    link.hello()
    assert link.spi(0, [0x000018, 0x003820, 0x803800]) == [0, 0, 0x20]
    link.arm(STEPS, WINDOW_NS)
    list(pins.run([0.0]))
    assert link.count() == (2, 1, 1)
    list(pins.run([327.68e-6]))
    assert link.stop() == (4, 2, 1)
    assert port.sent.decode().split("\n")[1::2] == requests
    assert b"".join(said).decode().splitlines() == answers


def test_a_person_can_ask_who_it_is_but_change_nothing_without_a_checksum():
    interpreter, _ = board()
    assert interpreter.feed(b"hello\r").startswith(b"0 OK isac-sequencer 2 emulator")
    assert interpreter.feed(b"1 STEP 24 8 3980\r").startswith(b"0 ERR damaged")


@pytest.mark.parametrize(
    ("lines", "refusal"),
    [
        (["STOP"], "reset"),
        (["HELLO 1", "STOP"], "reset"),
        (["HELLO 2", "JUMP"], "unknown"),
        (["HELLO 2", "STEP 24 8"], "syntax"),
        (["HELLO 2", "SPI 1 8 100"], "range"),
        (["HELLO 2", "CLEAR 24 8 1", "SLOTS 0,0,1"], "timing"),
        (["HELLO 2", "CLEAR 24 8 2", "SLOTS 1,0,1 0,3600,1"], "timing"),
        (["HELLO 2", "CLEAR 24 8 1", "SLOTS 1,0,1", "ARM 1 0 5 6"], "mismatch"),
        (["HELLO 2", "CLEAR 24 8 1", *["SLOTS" + " 1,0,1" * 64] * 64, "SLOTS 1,0,1"], "full"),
    ],
)
def test_the_board_refuses_by_name(lines, refusal):
    interpreter, pins = board()
    assert ask(interpreter, *lines).startswith(f"ERR {refusal} ")
    assert not pins.armed


def test_a_lost_answer_does_not_add_a_slot_twice():
    interpreter, pins = board()
    exchanges = iter(range(100))
    link, _ = link_to(lambda data: interpreter.feed(data) * (next(exchanges) % 2))
    link.hello()
    link.arm(STEPS, WINDOW_NS)
    assert len(list(pins.run([0.0]))) == 2
    assert link.repeats == 5


@settings(max_examples=60)
@given(st.integers(0, 5), st.integers(0, 60), st.binary(max_size=3), st.booleans())
def test_damage_to_any_line_is_recovered_from(turn, place, replacement, outward):
    interpreter, pins = board()
    exchanges = iter(range(100))

    def feed(data):
        def damaged(line):
            return line[:place] + replacement + line[place + 1 :]

        if next(exchanges) != turn:
            return interpreter.feed(data)
        return interpreter.feed(damaged(data)) if outward else damaged(interpreter.feed(data))

    link, _ = link_to(feed)
    assert link.hello().model == "emulator"
    link.arm(STEPS, WINDOW_NS)
    list(pins.run([0.0]))
    assert link.stop() == (2, 1, 1)


@settings(max_examples=200)
@given(st.lists(st.binary(max_size=700) | commands.map(lambda text: seal(f"7 {text}"))))
def test_no_input_breaks_the_board(chunks):
    interpreter, _ = board()
    ask(interpreter, "HELLO 2")
    for chunk in chunks:
        assert all(unseal(line) for line in interpreter.feed(chunk).splitlines())
    interpreter.feed(b"\n")
    assert ask(interpreter, "HELLO 2", "STOP") == "OK 0 0 0"


@settings(max_examples=200)
@given(st.lists(st.binary() | commands.map(lambda text: seal(f"1 {text}")), max_size=4))
def test_no_answer_breaks_the_host(chunks):
    calls = [
        BoardClient.hello,
        BoardClient.stop,
        lambda link: link.spi(0, [1, 2]),
        lambda link: link.step(1),
    ]
    for call in calls:
        link, port = link_to(lambda data: b"".join(chunks))
        with contextlib.suppress(DeviceError):
            call(link)
        assert 1 <= port.sent.count(b"*") <= 8


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (b"", "does not answer"),
        (b"\xf8\x80\x00\xf8\r\n", "only corrupted lines"),
        (b">>> 1 HELLO 1\r\nTraceback (most recent call last):\r\n", "MicroPython's prompt"),
        (
            b'Traceback (most recent call last):\r\n  File "firmware/rp2040.py", line 9, in arm\r\n'
            b"TypeError: can't convert StateMachine to int\r\n>>> ",
            "crashed on HELLO .*convert StateMachine.*update MicroPython",
        ),
        (seal("1 OK isac-sequencer 3 fields of the future"), "speaks version 3 .* version 2"),
        (seal("1 OK isac-sequencer 1 rp2040 e661 4096"), "version 1 .* copy this release's"),
        (seal("1 OK isac-sequencer 2"), "makes no sense"),
        (seal("1 ERR unknown HELLO"), r"refused HELLO \(unknown"),
    ],
)
def test_the_host_names_what_it_finds(answer, message):
    with pytest.raises(DeviceError, match=message):
        link_to(lambda data: answer)[0].hello()


def test_a_board_that_was_never_greeted_has_been_reset():
    with pytest.raises(BoardResetError):
        link_to(board()[0].feed)[0].stop()
