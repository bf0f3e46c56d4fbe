"""A served emulator, behind CURVE keys, against the same emulator in process."""

import csv
import shutil

import numpy as np
import pytest
import zmq

from isac.drivers import BenchBusyError, DeviceError, InputError, dwells
from isac.drivers.interface.protocols import SelfChecking, Tunable
from isac.testbed import load_bench, sense
from isac.testbed.cli import main
from isac.testbed.remote import wire
from isac.testbed.remote.keys import ClientKey, make_keys, read_key
from isac.testbed.remote.messages import Describe, Request
from tests.contract_runs import run_contract
from tests.testbed.remote.serving import serving

SERVED = """
name = "Küche \\"2\\""
[array]
driver = "emulator"
elements = 4
[positioner]
driver = "emulator"
[sensing]
s_frames = 8
c_frames = 32
c_symbols = 8
"""
SCENE = """
[[path]]
aoa_deg = 14
[[path]]
aoa_deg = -30
delay_s = 80e-9
doppler_hz = 300
power_db = -12
"""


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    (folder / "scene.toml").write_text(SCENE)
    assert isac("keys", folder / "keys") == 0
    shutil.move(folder / "keys" / "client.key", folder)
    options = ("--keys", folder / "keys", "--scene", folder / "scene.toml")
    with serving(folder, SERVED, *options, "--allow", "array.phase_bits"):
        yield folder


def isac(*arguments):
    with pytest.raises(SystemExit) as ended:
        main([str(argument) for argument in arguments])
    return ended.value.code


def variant(lab, more="", key='key = "client.key"'):
    text = (lab / "remote.toml").read_text().replace('key = "client.key"', key)
    (lab / "variant.toml").write_text(f"{text}\n{more}")
    return load_bench(lab / "variant.toml")


def test_it_passes_the_contract_suite(lab):
    outcomes = run_contract(lab / "remote.toml", f"--isac-scene={lab / 'scene.toml'}")
    assert (outcomes.failed, outcomes.skipped, len(outcomes.passed)) == (set(), set(), 32)


def test_it_gives_the_samples_and_the_result_of_the_local_bench(lab, tmp_path):
    local = sense(lab / "served.toml", tmp_path / "local", scene=lab / "scene.toml", seed=5)
    remote = sense(lab / "remote.toml", tmp_path / "remote", seed=5)
    assert len(local.paths) == 2
    assert (remote.paths, remote.emulated) == (local.paths, True)
    recorded = [
        (tmp_path / run / "recording.sigmf-data").read_bytes() for run in ("local", "remote")
    ]
    assert recorded[0] == recorded[1]
    assert load_bench(lab / "remote.toml").name == 'Küche "2"'


def test_every_command_takes_it(lab, tmp_path, monkeypatch):
    monkeypatch.setattr("isac.testbed.campaign.report.summary.write_report", lambda *_, **__: None)
    bench = lab / "remote.toml"
    assert isac("timeline", bench) == 0
    assert isac("doctor", bench) == 0
    source = ("--source-deg", 14, "--source-m", "inf")
    assert isac("calibrate", bench, *source, "--out", tmp_path / "record.json") == 0
    (tmp_path / "plan.toml").write_text(
        f"bench = '{bench}'\n[set]\nturntable_deg = 10\n[sweep]\n'receiver.gain_db' = [-6, 0]"
    )
    assert isac("campaign", tmp_path / "plan.toml", "--out", tmp_path / "campaign") == 0
    with (tmp_path / "campaign" / "results.csv").open(encoding="utf-8-sig") as table:
        rows = [row for row in csv.DictReader(table) if row["kind"] == "los"]
    assert [float(row["aoa_deg"]) for row in rows] == pytest.approx([4, 4], abs=1)


def test_a_client_changes_only_what_the_server_allows(lab):
    changed = variant(lab, "[Array]\nPhase_Bits = 3\n[receiver]\ngain_db = -3")
    with changed.open() as bench:
        assert bench.spec.array.phase_steps == changed.describe().array.phase_steps == 8
        assert bench.receiver.info.settings["gain_db"] == -3
    with pytest.raises(InputError, match=r"--allow positioner\.travel_deg"):
        variant(lab, "[positioner]\ntravel_deg = [-400, 400]").describe()
    refused = variant(lab, "[array]\nphase_bits = 99")
    with pytest.raises(InputError, match=r"array\.phase_bits: should be less"), refused.open():
        pass
    with variant(lab).open() as bench:
        assert bench.spec.array.phase_steps == 256


def test_it_is_tunable_and_self_checking_only_where_the_served_bench_is(lab):
    setup = load_bench(lab / "remote.toml")
    with setup.open() as bench:
        assert isinstance(bench.receiver, Tunable)
        assert not any(isinstance(device, SelfChecking) for device in bench.devices.values())
        listen = dwells(bench.array.spec.encode(np.eye(2, 4)[None]), 2048)
        with bench.transmitting(setup.waveform.samples("pilot")):
            (near,) = bench.play(listen)
            bench.tune(27e9)
            (far,) = bench.play(listen)
    assert near.samples.std() > 3 * far.samples.std()


def test_others_may_ask_about_a_busy_bench_but_not_use_it(lab):
    setup = load_bench(lab / "remote.toml")
    with setup.open() as bench:
        assert setup.describe() == bench.spec
        with pytest.raises(BenchBusyError, match=r"in use by .*@"), setup.open():
            pass
        assert bench.positioner.angle() == 0


def test_a_wrong_key_gets_nothing(lab, tmp_path):
    (stranger,) = make_keys(tmp_path, ["stranger"])
    ours, theirs = (read_key(ClientKey, path) for path in (lab / "client.key", stranger))
    unlisted = tmp_path / "unlisted.key"
    unlisted.write_text(stranger.read_text().replace(theirs.server, ours.server))
    borrowed = tmp_path / "borrowed.key"
    borrowed.write_text(unlisted.read_text().replace(theirs.public, ours.public))
    for path in (stranger, unlisted, borrowed):
        with pytest.raises(DeviceError, match="did not admit this client"):
            variant(lab, key=f"key = '{path}'").describe()

    # A client that ignores the refusal, and asks all the same.
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.linger = 0
        socket.curve_publickey, socket.curve_secretkey = zmq.curve_keypair()
        socket.curve_serverkey = ours.server.encode()
        socket.connect(f"tcp://{variant(lab).devices.remote.address}")
        socket.send(wire.encode(Request(1, Describe({}))))
        assert variant(lab).describe().array.elements == 4
        assert not socket.poll(300)


def test_clients_are_admitted_and_shut_out_while_it_serves(lab):
    (key,) = make_keys(lab / "keys", ["guest"])
    guest = variant(lab, key=f"key = '{key}'")
    assert guest.describe().array.elements == 4
    (lab / "keys" / "admitted" / "guest.pub").unlink()
    with pytest.raises(DeviceError, match="did not admit"):
        guest.describe()


def test_a_scene_belongs_to_the_server(lab):
    with pytest.raises(InputError, match="give it to the command that serves"):
        load_bench(lab / "remote.toml").open(lab / "scene.toml")


def test_a_port_that_is_taken_is_one_message(lab, capsys, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    assert isac("serve", "emulator", "--listen", variant(lab).devices.remote.address) == 1
    assert "Address already in use" in capsys.readouterr().err
