"""Where a campaign leaves a turntable that keeps its place from one opening to the next."""

from contextlib import contextmanager

import pytest

from isac.drivers import DeviceError
from isac.drivers.emulator.terminal import serve_terminal
from isac.drivers.emulator.turntable.gs232 import Gs232Controller
from isac.drivers.emulator.turntable.motor import Motor
from isac.testbed.campaign import run_campaign
from isac.testbed.campaign.measuring.operator import CampaignStoppedError
from tests.drivers.turntable.rig import world
from tests.testbed.campaign import rig
from tests.testbed.campaign.rig import Interrupter, Lab, Person, column, write_plan


class Rotator(Gs232Controller):
    """``instead`` maps a move to what it does in its place."""

    def __init__(self, instead):
        self.motor = Motor(world(), 720)
        super().__init__(self.motor, model_b=True)
        self.instead, self.moves = instead, []

    def _obey(self, line):
        if line.startswith(b"M"):
            self.moves.append(line)
        return super()._obey(self.instead.get(line, line))


@pytest.fixture
def lab(monkeypatch):
    """Drawing a report would cost more than all the rest."""
    rig.draw_nothing(monkeypatch)
    monkeypatch.setattr(rig, "LAB", Lab())
    return rig.LAB


@contextmanager
def sweep(folder, rest="", instead=()):
    rotator = Rotator(dict(instead))
    with serve_terminal(rotator.feed) as port:
        table = (
            f'{{driver = "gs232", port = "{port}", settle_s = 0, poll_s = 0.01, timeout_s = 60}}'
        )
        plan = write_plan(
            folder, f"[sweep]\nturntable_deg = [-20, 40]\n{rest}", "retries = 0", lab=True
        )
        with (folder / "lab.toml").open("a") as bench:
            bench.write(f"positioner = {table}\n")
        yield plan, rotator


def test_it_is_parked_at_the_end(tmp_path, lab):
    with sweep(tmp_path) as (plan, rotator):
        folder = run_campaign(plan, tmp_path / "out")
    assert list(map(float, column(folder.path, "measured_turntable_deg"))) == [-20, 40]
    assert (rotator.motor.angle_deg, lab.openings) == (0, 1)


def test_it_is_parked_without_the_radio_if_the_last_point_failed(tmp_path, lab):
    lab.faults = [DeviceError("dropped")] * 2
    with sweep(tmp_path) as (plan, rotator):
        folder = run_campaign(plan, tmp_path / "out")
    assert column(folder.path, "status") == ["failed", "failed"]
    assert (rotator.moves, lab.openings) == ([b"M160", b"M220", b"M180"], 2)


def test_it_is_parked_when_the_operator_does_not_answer(tmp_path, lab):
    with (
        sweep(tmp_path, '[pause]\non = "turntable_deg"') as (plan, rotator),
        pytest.raises(CampaignStoppedError, match="needs the operator"),
    ):
        run_campaign(plan, tmp_path / "out", operator=Person(answers=[True, False]))
    assert rotator.moves == [b"M160", b"M180"]


def test_ctrl_c_moves_nothing_and_says_so(tmp_path, lab):
    with sweep(tmp_path) as (plan, rotator), pytest.raises(KeyboardInterrupt) as caught:
        run_campaign(plan, tmp_path / "out", observers=[Interrupter(1)])
    assert rotator.motor.angle_deg == -20
    assert "not at 0°" in caught.value.__notes__[0]


def test_a_failure_to_park_is_told_and_the_report_is_written(tmp_path, lab):
    person = Person()
    with sweep(tmp_path, instead={b"M180": b"refused"}) as (plan, _):
        run_campaign(plan, tmp_path / "out", operator=person)
    assert "not at 0°" in person.told[-1]
    assert (tmp_path / "out" / "report.html").exists()


def test_a_runaway_stops_the_campaign_since_each_retry_would_go_further(tmp_path, lab):
    with sweep(tmp_path, instead={b"M160": b"R"}) as (plan, rotator):
        rotator.motor.speed_deg_s = 30
        with pytest.raises(CampaignStoppedError, match="turned away from -20°"):
            run_campaign(plan, tmp_path / "out")
    assert rotator.moves == [b"M160"]
