"""Messages, key files and addresses. No test here opens a socket."""

import json
import stat
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import zmq
from hypothesis import given, settings
from hypothesis import strategies as st

from isac.drivers import Burst, DeviceError, InputError, Slot, SlotCountError
from isac.drivers.support.address import parse_address
from isac.testbed.bench import parse_bench
from isac.testbed.remote import wire
from isac.testbed.remote.keys import ClientKey, KeyPair, make_keys, read_key
from isac.testbed.remote.messages import Failure, Request, Run
from isac.testbed.server.served_bench import load_served_bench

SAMPLES = Path(__file__).parents[2] / "samples"
PLAY = Request(7, Run("play", (Burst(96, (Slot(0, 0), Slot(40, 1)), 96, None),)))
LOCAL = {"address": "localhost", "key": "client.key"}
TABLE = [np.arange(16).reshape(2, 2, 4), -np.ones((2, 2, 4), dtype=np.int64)]


@pytest.fixture(autouse=True)
def _no_sockets(monkeypatch):
    monkeypatch.setattr(zmq, "Context", lambda: pytest.fail("a socket was about to be opened"))


def test_a_message_is_a_line_of_json_and_then_raw_little_endian_bytes():
    message = wire.encode(PLAY, [TABLE[0].astype(">i8"), TABLE[1]])
    line, data = message.split(b"\n", 1)
    assert json.loads(line) == json.loads((SAMPLES / "remote-request-v2.json").read_text())
    assert data == b"".join(n.to_bytes(8, "little") for n in range(16)) + b"\xff" * 128
    request, arrays = wire.decode(Request, message)
    assert request == PLAY
    assert np.array_equal(arrays, TABLE)


@settings(max_examples=150)
@given(
    st.integers(0, 600),
    st.integers(0, 12),
    st.binary(max_size=6) | st.integers().map(b"%d".__mod__),
)
def test_a_damaged_message_is_read_or_refused_by_name(place, cut, insert):
    message = wire.encode(PLAY, TABLE)
    with suppress(wire.MessageError):
        request, _ = wire.decode(Request, message[:place] + insert + message[place + cut :])
        assert isinstance(request, Request)


def test_an_error_of_an_unknown_class_arrives_as_its_closest_known_base():
    sent = Failure.of(SlotCountError("two were missed"))
    assert type(Failure(["lab.Own", *sent.classes], "x").error()) is SlotCountError
    assert type(Failure(["builtins.SystemExit"], "x").error()) is DeviceError


@pytest.mark.parametrize(
    ("text", "endpoint", "loopback"),
    [
        ("LocalHost", "tcp://127.0.0.1:5570", True),
        (" tcp://127.0.0.1:80 ", "tcp://127.0.0.1:80", True),
        ("6000", "tcp://127.0.0.1:6000", True),
        ("*", "tcp://0.0.0.0:5570", False),
        ("[::1]:9", "tcp://[::1]:9", True),
        ("0.0.0.0:0", "tcp://0.0.0.0:0", False),
        ("127.0.0.1.example.org", "tcp://127.0.0.1.example.org:5570", False),
    ],
)
def test_addresses(text, endpoint, loopback):
    address = parse_address(text)
    assert (address.endpoint, address.loopback) == (endpoint, loopback)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"remote": {"address": "localhost"}}, "remote: key: missing.*isac serve shows"),
        ({"remote": {}}, r"remote\.address: missing"),
        ({"remote": {"adress": "localhost"}}, "did you mean 'address'"),
        ({"remote": {"address": "ipc:///tmp/x", "key": "k"}}, "is not an address"),
        ({"remote": {"address": "localhost:99999", "key": "k"}}, "is not an address"),
        ({"remote": LOCAL, "array": {"Driver": "emulator"}}, r"array\.driver"),
        ({"remote": LOCAL, "radio": 3}, "radio: should be a table"),
        ({"remot": {}}, "did you mean 'remote'"),
    ],
)
def test_a_bad_remote_table_is_named(tables, message):
    with pytest.raises(InputError, match=message):
        parse_bench(tables, "lab.toml")


def test_a_server_never_lets_clients_choose_a_driver_or_serves_a_remote_bench(tmp_path):
    with pytest.raises(InputError, match=r"has no 'array\.driver'"):
        load_served_bench("emulator", allow=["array.driver"])
    (tmp_path / "far.toml").write_text('[remote]\naddress = "localhost"\nkey = "k"')
    with pytest.raises(InputError, match="is itself remote"):
        load_served_bench(tmp_path / "far.toml")


def test_keys_are_private_matching_and_never_overwritten(tmp_path):
    (alice,) = make_keys(tmp_path, ["alice"])
    (bob,) = make_keys(tmp_path, ["bob"])
    server = read_key(KeyPair, tmp_path / "server.key")
    for path in (alice, bob):
        key = read_key(ClientKey, path)
        assert (key.server, key.public) == (
            server.public,
            zmq.curve_public(key.secret.encode()).decode(),
        )
    assert {stat.S_IMODE(path.stat().st_mode) for path in tmp_path.glob("*.key")} == {0o600}
    alice.unlink()
    for names in (["alice"], ["Server"], ["../up"], ["carol", "carol"]):
        with pytest.raises(InputError):
            make_keys(tmp_path, names)
    assert {path.name for path in tmp_path.glob("*.key")} == {"server.key", "bob.key"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text.replace("format = 1", "format = 2"), "upgrade isac-testbed"),
        (lambda text: text.replace('secret = "', 'secret = "x'), "secret: is damaged"),
        (lambda text: text.partition("server =")[0], "is not a client's key"),
    ],
)
def test_a_stored_key_is_read_and_a_spoilt_one_is_named(tmp_path, change, message):
    sample = SAMPLES / "client-v1.key"
    assert read_key(ClientKey, sample).secret == "0" * 40
    (tmp_path / "spoilt.key").write_text(change(sample.read_text()), encoding="utf-16")
    with pytest.raises(InputError, match=message):
        read_key(ClientKey, tmp_path / "spoilt.key")
