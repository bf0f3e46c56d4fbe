"""Small plans, and a bench that counts as real hardware and fails when a test tells it to."""

import csv
import os
from contextlib import contextmanager
from dataclasses import dataclass, field

from isac.drivers.emulator.devices import EmulatedReceiver, EmulatedReceiverSettings, Rig

FEW_FRAMES = "[set]\nsensing = {s_frames = 6, c_frames = 24, c_symbols = 8}\n"
SCENE = """
snr_db = 15
path = [{aoa_deg = 10}, {aoa_deg = -30, delay_s = 90e-9, doppler_hz = 400, power_db = -6}]
"""
LAB_BENCH = f"""
array = {{driver = "emulator", elements = 8}}
receiver = {{driver = "{__name__}:LabReceiver"}}
"""


def write_plan(folder, rest, top="", lab=False):
    (folder / "room.toml").write_text(SCENE)
    (folder / "lab.toml").write_text(LAB_BENCH)
    start = 'bench = "lab.toml"' if lab else 'bench = "emulator"\nscene = "room.toml"'
    text = f"{start}\nretry_wait_s = 0\n{top}\n{FEW_FRAMES}{rest}\n"
    (folder / "plan.toml").write_text(text, encoding="utf-8")
    return folder / "plan.toml"


def draw_nothing(patch):
    patch.setattr("isac.testbed.campaign.report.summary._charts", lambda *_: ())
    patch.setattr("isac.testbed.campaign.report.point_pages.MOST_DRAWN", 0)


def rows(folder, name="results.csv"):
    with (folder / name).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def column(folder, name):
    """A value for each point, from its first row."""
    return [row[name] for row in rows(folder) if row["path"] in ("1", "")]


@dataclass
class Lab:
    """``faults`` holds an error, or None, for each opening's captures; ``refusal`` stops those."""

    faults: list = field(default_factory=list)
    refusal: Exception | None = None
    openings: int = 0
    world: object = None


LAB = Lab()


class LabReceiver(EmulatedReceiverSettings):
    def resource(self):
        return f"the test's lab {os.getpid()}"

    @contextmanager
    def open(self, context):
        if LAB.refusal:
            raise LAB.refusal
        LAB.openings += 1
        LAB.world = Rig.of(context).world
        receiver = EmulatedReceiver(self, context)
        if LAB.faults and (fault := LAB.faults.pop(0)):

            def fail(burst):
                raise fault

            receiver.capture = fail
        yield receiver


@dataclass
class Person:
    """An operator who notes what they hear, and whether the lab's transmitter was on."""

    answers: list = field(default_factory=list)
    told: list = field(default_factory=list)
    asked: list = field(default_factory=list)

    def tell(self, news):
        self.told.append(news)

    def ask(self, request, timeout_s):
        self.asked.append((request, LAB.world and LAB.world.emission))
        return self.answers.pop(0) if self.answers else True


@dataclass
class Interrupter:
    """An observer who presses Ctrl-C once so many points are done."""

    after: int

    def progress(self, label, done, total):
        if done == self.after:
            raise KeyboardInterrupt

    def result(self, result):
        pass


def local_cluster(workers):
    """Dask on loopback, with one thread for each worker. Jobs and outcomes cross a socket."""
    import distributed

    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
