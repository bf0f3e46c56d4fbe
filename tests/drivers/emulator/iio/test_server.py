import socket

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from isac.drivers.emulator.iio.kit import serve_kit
from tests.drivers.adi.rig import LONE_SOURCE

PHY, DAC, ADC, TDD = (f"iio:device{index}" for index in range(5, 9))
VERSION = b"0.24.isac   \n"


@pytest.fixture(scope="module")
def exchange():
    with serve_kit(LONE_SOURCE) as kit:

        def send(request):
            with socket.create_connection(kit.radios.receiver_server.server_address, 60) as client:
                client.sendall(request)
                client.shutdown(socket.SHUT_WR)
                with client.makefile("rb") as replies:
                    return replies.read()

        yield send


@pytest.mark.parametrize(
    ("request_text", "reply"),
    [
        ("\r\nVERSION\r\n", VERSION),
        ("ZPRINT\r\nTIMEOUT 2500\r\n", b"-22\n0\n"),
        (f"WRITE {PHY} ensm_mode 4\r\nfdd\0READ {PHY} ensm_mode\r\n", b"4\n4\nfdd\0\n"),
        (f"WRITE {PHY} nothing 2\r\n1\0VERSION\r\n", b"-2\n" + VERSION),
        (f"WRITE {PHY} OUTPUT altvoltage0 frequency 4\r\nnan\0", b"-22\n"),
        (f"WRITE {PHY} ensm_mode 99999999999\r\n", b"-22\n"),
        (f"READ {TDD} sync_soft\r\nREAD nothing name\r\n", b"-13\n-19\n"),
        (f"GETTRIG {ADC}\r\nREADBUF {ADC} 8\r\n", b"-2\n-9\n"),
        (f"OPEN {ADC} 99999999999 0000000f\r\nOPEN {ADC} 8 00000000\r\n", b"-12\n-22\n"),
        (
            f"OPEN {DAC} 1 00000003 CYCLIC\r\n" + 2 * f"WRITEBUF {DAC} 4\r\nabcd",
            b"0\n0\n4\n0\n-16\n",
        ),
    ],
)
def test_transcripts(exchange, request_text, reply):
    assert exchange(request_text.encode()) == reply


WORDS = st.sampled_from(
    [
        *(PHY, DAC, ADC, TDD, "INPUT", "DEBUG", "voltage0", "hardwaregain", "direct_reg_access"),
        *("BUFFERS_COUNT", "CYCLIC", "0", "1", "-1", "0000000f", "nan", "é"),
    ]
)
VERBS = st.sampled_from(["READ", "SET", "OPEN", "READBUF", "CLOSE", "GETTRIG", "PRINT", "?"])


@settings(max_examples=150)
@given(st.lists(st.tuples(VERBS, st.lists(WORDS, max_size=4)), max_size=5))
def test_a_session_survives_any_commands(exchange, commands):
    lines = "".join(f"{verb} {' '.join(words)}\r\n" for verb, words in commands)
    assert exchange(f"{lines}VERSION\r\n".encode()).endswith(VERSION)


@settings(max_examples=150)
@given(
    st.sampled_from(
        [
            *(f"{PHY} INPUT voltage0 sampling_frequency", f"{ADC} DEBUG direct_reg_access"),
            *(f"{TDD} frame_length_ms", "iio:device3 DEBUG direct_reg_access"),
            *(f"iio:device3 INPUT voltage0 {name}" for name in ("phase", "beam_pos_save")),
        ]
    ),
    st.binary(max_size=12) | st.text("0123456789-., xeinfa", max_size=12).map(str.encode),
)
def test_a_session_survives_any_value(exchange, place, value):
    request = f"WRITE {place} {len(value)}\r\n".encode() + value + b"VERSION\r\n"
    assert exchange(request).endswith(VERSION)
