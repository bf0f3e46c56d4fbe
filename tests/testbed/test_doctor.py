import numpy as np
import pytest

from isac.drivers import FrontEnd
from isac.drivers.adi.phaser import PhaserSettings
from isac.drivers.emulator.bench_out import bench_text
from isac.drivers.emulator.devices import EmulatedArray
from isac.drivers.emulator.iio.faults import Fault
from isac.drivers.emulator.iio.kit import serve_kit
from isac.drivers.emulator.physics.scene import ArrayErrors, Scene, Source
from isac.testbed.bench import parse_bench
from isac.testbed.doctor import examine
from tests.drivers.adi.rig import bench_file, give_up_at_once, isac, radiating

DIAGNOSES = {
    Fault.NO_LATCH: ("steering", "not latched"),
    Fault.CHIP_IN_RESET: ("connection", "still in reset"),
    Fault.CLIPPING: ("headroom", "clips"),
    Fault.STALE_BUFFERS: ("fresh buffers", "3 captures before"),
    Fault.WRONG_IF: ("signal", "MHz below the carrier, and the LO follows"),
    Fault.LO_UNLOCKED: ("signal", "the LO is not locked"),
    Fault.SOURCE_OFF: ("signal", "no source is heard within"),
    Fault.SWAPPED_CABLES: ("cabling", "swapped"),
    Fault.DEAD_ELEMENT: ("elements", "dead element 3:"),
    Fault.ONE_CHANNEL: ("connection", "one-channel mode"),
    Fault.NO_TRIGGER: ("connection", "no trigger"),
    Fault.SAMPLE_LOSS: ("long burst", "samples were lost"),
    Fault.DROP: ("capture", "was lost"),
    Fault.DROP_ONCE: ("capture", "was lost"),
    Fault.HANG: ("capture", "did not answer"),
}


def uncalibrated(seed, **changes):
    """The default room, with errors like a real board's."""
    rng = np.random.default_rng(seed)
    errors = ArrayErrors(
        element_phase_deg=tuple(rng.uniform(-30, 30, 8) + np.repeat([0, rng.uniform(85, 153)], 4)),
        element_gain_db=tuple(rng.uniform(-3, 1, 8)),
    )
    return Scene.default().model_copy(update={"array": errors, **changes})


def failures(findings):
    return [finding for finding in findings if not finding.ok]


@pytest.mark.parametrize(
    ("transmitter", "changes"),
    [
        ("ad936x", {}),
        ("ad936x", {"snr_db": 5}),
        ("phaser", {}),
        ("external", {}),
        ("ad936x", {"source": Source(kind="tone")}),
    ],
)
def test_a_healthy_uncalibrated_kit_passes(transmitter, changes):
    with serve_kit(uncalibrated(1, **changes), transmitter=transmitter) as kit:
        findings = examine(bench_file(kit))
    assert failures(findings) == []
    assert findings[-1].name == "long burst"


@pytest.mark.parametrize("fault", Fault)
def test_each_fault_is_named_and_the_transmitter_is_off(fault):
    patience = {"timeout_s": 2} if fault == Fault.HANG else {}
    with serve_kit(uncalibrated(2), faults=[fault]) as kit:
        give_up_at_once(kit)
        (failure,) = failures(examine(bench_file(kit, receiver=patience)))
        assert not radiating(kit)
    name, words = DIAGNOSES[fault]
    # A machine that stalls for the whole time-out makes a hang show sooner.
    assert failure.name == name or (fault, failure.name) == (Fault.HANG, "connection")
    assert words in failure.detail


def test_a_dead_element_is_found_with_a_tone_too():
    with serve_kit(uncalibrated(3), faults=[Fault.DEAD_ELEMENT], transmitter="external") as kit:
        (failure,) = failures(examine(bench_file(kit)))
    assert "dead element 3: over 25 dB" in failure.detail


def test_lost_samples_are_found_without_the_receivers_flag():
    with serve_kit(uncalibrated(3), faults=[Fault.SAMPLE_LOSS]) as kit:
        kit.radios.receiver.adc.always_overflows = True
        assert [failure.name for failure in failures(examine(bench_file(kit)))] == ["long burst"]


def test_a_mirrored_spectrum_is_found(monkeypatch):
    monkeypatch.setattr(PhaserSettings, "front_end", lambda *_: FrontEnd(2e9, False, (1, 0)))
    with serve_kit(uncalibrated(4)) as kit:
        assert [failure.name for failure in failures(examine(bench_file(kit)))] == ["spectrum"]


@pytest.mark.parametrize("array", [{}, {"wiring": "split", "gain_steps": 1, "table_size": 4}])
def test_the_in_process_emulator_passes_with_its_trigger_and_turntable(array):
    tables = {"array": {"driver": "emulator", **array}, "positioner": {"driver": "emulator"}}
    findings = examine(parse_bench(tables, "bench"))
    assert failures(findings) == []
    assert {"trigger", "turntable"} <= {finding.name for finding in findings}


def test_dead_elements_of_a_fully_wired_array_are_named():
    scene = Scene.default().model_copy(update={"array": ArrayErrors(dead_elements=(1, 12))})
    (failure,) = failures(examine("emulator", scene))
    assert "dead element 1, 12:" in failure.detail


@pytest.mark.parametrize(("delay_ns", "ok"), [(200, True), (-320, True), (2000, False)])
def test_a_late_chain_is_measured_and_fails_beyond_the_prefix(delay_ns, ok):
    scene = Scene.default().model_copy(update={"array": ArrayErrors(chain_delay_s=delay_ns * 1e-9)})
    findings = examine(parse_bench({"array": {"driver": "emulator", "elements": 4}}, "b"), scene)
    (delay,) = (finding for finding in findings if finding.name == "chain delay")
    assert f"chain {int(delay_ns > 0)} is {abs(delay_ns)} ns" in delay.detail
    assert failures(findings)[:1] == ([] if ok else [delay])


def test_slots_that_do_not_switch_are_found(monkeypatch):
    arm = EmulatedArray.arm

    def arm_first_slot(array, burst):
        arm(array, burst)
        del array._rig.armed[1:]

    monkeypatch.setattr(EmulatedArray, "arm", arm_first_slot)
    assert [failure.name for failure in failures(examine("emulator"))] == ["trigger"]


def test_too_little_gain_is_found():
    tables = {"array": {"driver": "emulator"}, "receiver": {"gain_db": -30}}
    (failure,) = failures(examine(parse_bench(tables, "bench")))
    assert "receiver.gain_db" in failure.detail


@pytest.mark.parametrize(("faults", "status"), [([], 0), ([Fault.SWAPPED_CABLES], 1)])
def test_the_command_reports_and_sets_its_exit_status(tmp_path, capsys, faults, status):
    with serve_kit(uncalibrated(5), faults=faults) as kit:
        (tmp_path / "kit.toml").write_text(bench_text(kit.tables))
        assert isac("doctor", tmp_path / "kit.toml") == status
    out, err = capsys.readouterr()
    assert ("FAIL cabling" in out, "swapped" in err) == (bool(status), bool(status))
