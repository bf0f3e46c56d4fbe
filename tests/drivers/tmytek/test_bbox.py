"""Two BBoxes on the stand-in, and the driver's calls against tlkcore's public signatures."""

import json
import os
import re
import subprocess
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

from isac.drivers import DeviceError, InputError, dwells
from isac.drivers.emulator.usrp import tlkcore as stand_in
from isac.drivers.emulator.usrp.faults import UsrpFault
from isac.drivers.emulator.usrp.kit import serve_usrp
from isac.drivers.tmytek import box, session, udbox5g, unit
from tests.drivers.adi.rig import bench_file
from tests.drivers.uhd.rig import LIBRARIES, LONE_SOURCE

NO_RADIO = {"receiver": {"driver": "emulator"}, "transmitter": {"driver": "emulator"}}


@pytest.fixture
def kit(request):
    """The boxes and their converter, with no USRP to start a worker for."""
    with serve_usrp(LONE_SOURCE, array=getattr(request, "param", "one")) as served:
        served.tables.update(NO_RADIO)
        yield served


def set_beams(bench, weights):
    program = dwells(bench.array.spec.encode(weights), 16)
    bench.array.load(program.table)
    for burst in program.bursts:
        bench.array.arm(burst)
        yield


def random_beams(count):
    rng = np.random.default_rng(0)
    return np.exp(2j * np.pi * rng.random((count, 2, 8))) * (rng.random((count, 2, 8)) < 0.6)


@pytest.mark.parametrize("kit", ["one", "lite"], indirect=True)
def test_the_columns_hold_each_beam_whatever_came_before(kit):
    with bench_file(kit).open() as bench:
        spec, wanted = bench.array.spec, random_beams(20)
        applied = [kit.panel.switches((), 0, 0)[0].weights for _ in set_beams(bench, wanted)]
    assert np.abs(applied - spec.weights(spec.encode(wanted))).max() < 0.004
    assert np.diff(spec.element_m) == pytest.approx([0.005] * 3 + [0.105] + [0.005] * 3)


def test_the_sign_and_the_order_of_the_channels_can_be_corrected(kit):
    columns = [[4, 8, 12, 16], [3, 7, 11, 15], [2, 6, 10, 14], [1, 5, 9, 13]]
    with bench_file(kit, array={"phase_sign": -1, "columns": columns}).open() as bench:
        list(set_beams(bench, [[[1, 1j, -1, 0] * 2] * 2]))
    assert kit.panel.boxes[0].factors() == pytest.approx([0, -1, 1j, 1], abs=0.004)


def test_a_steered_beam_takes_one_call_to_each_unit(kit):
    with bench_file(kit).open() as bench:
        beams = set_beams(bench, np.exp(1j * np.arange(48).reshape(3, 2, 8))[[0, 1, 1]])
        times_s = [kit.medium.time_s for _ in beams]
    assert np.diff(times_s) == pytest.approx([bench.array.spec.shortest_slot_s, 0])


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (UsrpFault.NO_BOX, "cannot connect to the BBox EMULATED-A-28 .*ERROR_COMM_INIT"),
        (UsrpFault.NO_TABLE, r"no factory table near 28 GHz; copy .*tmytek.files"),
        (UsrpFault.BOX_DROP, "connection to the BBox EMULATED-A-28 was lost"),
        (UsrpFault.BOX_REFUSAL, r"refused a command \(ERROR_BF_GAIN"),
        (UsrpFault.BOX_HANG, "BBoxes did not answer within 0.5 s"),
    ],
)
def test_each_fault_is_named(kit, fault, words):
    def use():
        with bench_file(kit).open() as bench:
            bench.array._parts[0]._boxes[0].unit._worker.timeout_s = 0.5 if "hang" in fault else 10
            list(set_beams(bench, random_beams(6)))

    kit.faults.add(fault)
    with pytest.raises(DeviceError, match=words):
        use()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"serial": ["A", "A"]}, "two different units"),
        ({"serial": ["EMULATED-B-28", "EMULATED-A-28"]}, "of EMULATED-B-28 is EMULATED-A-28"),
        ({"address": ["", ""]}, r"array.address\[1\]: '' must be the bare value"),
        ({"separation_m": 0.005}, "would overlap"),
        ({"columns": [[1], [2], [3], [4]]}, "channels 1 to 16"),
        ({"gain_db": 9}, "offers -12 to 2 dB"),
    ],
)
def test_a_wrong_table_is_named(kit, changes, words):
    with pytest.raises(InputError, match=words), bench_file(kit, array=changes).open():
        pass


@pytest.fixture(scope="module")
def real():
    """What tlkcore says of itself. Its service is never constructed."""
    if not (python := os.environ.get("ISAC_TLKCORE_PYTHON")):
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop("ISAC_TLKCORE_PYTHON names no Python with tlkcore")
    return json.loads(
        subprocess.check_output([python, Path(__file__).with_name("read_signatures.py")])
    )


def fits(parameters, kinds, keywords):
    names = [name for name, _, _ in parameters]
    given = {*names[: len(kinds)], *keywords}
    needed = {name for name, _, required in parameters if required}
    typed = all(
        "_empty" in annotation or re.search(rf"\b{kind}\b", annotation)
        for kind, (_, annotation, _) in zip(kinds, parameters, strict=False)
    )
    return len(kinds) <= len(names) and needed <= given <= set(names) and typed


def test_every_call_fits_tlkcores_public_signatures(real, kit, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(LIBRARIES))
    monkeypatch.setenv("TLKCORE_CALLS", str(tmp_path / "calls"))
    kit.tables["array"]["converter"]["stand_in"] = "logged_tlkcore"
    with bench_file(kit, array={"stand_in": "logged_tlkcore"}).open() as bench:
        assert all(finding.ok for finding in bench.array.check())
        bench.array._parts[0]._boxes[0].store({0: ((0,) * 4, (0,) * 4)})
    calls = [json.loads(line) for line in (tmp_path / "calls").read_text().splitlines()]
    for name, kinds, keywords in calls:
        if name in real["service"]:
            assert fits(real["service"][name], kinds, keywords), name
        else:  # the service hands it to the unit whose serial number comes first
            assert kinds[0] == "str"
            takers = real["units"] if name in real["units"][0] else [real["converter"]]
            assert all(fits(taker[name], kinds[1:], keywords) for taker in takers), name
    written = re.findall(
        r'\[\s*"([a-z]+[A-Z]\w+)"',
        "".join(Path(m.__file__).read_text() for m in (box, unit, udbox5g)),
    )
    written += re.findall(r"_service\.(\w+)", Path(session.__file__).read_text())
    assert {name for name, _, _ in calls} == {"__init__", *written}
    assert "scanDevices" not in written
    assert not fits(real["units"][0]["switchChannel"], ["int", "str"], [])


def test_the_names_that_we_use_are_tlkcores(real):
    assert {*unit._CONNECTION_CODES, *stand_in.RetCode.__members__} <= set(real["codes"])
    for kind in (stand_in.RFMode, stand_in.BeamType, stand_in.UDState):
        assert {each.name: each.value for each in kind}.items() <= real["constants"][
            kind.__name__
        ].items()
    assert (
        real["constants"]["TMYDevType"]["DEV_UD_5G"]
        == udbox5g.UdBox5gSettings.model_fields["device_type"].default
    )
    assert {field.name for field in fields(stand_in.RetType)} <= set(real["result"])
