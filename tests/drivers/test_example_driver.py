"""The driver of docs/adding-a-driver.md, against a stand-in written from its data sheet."""

import re
from pathlib import Path

import numpy as np
import pytest

from isac.drivers import DeviceError
from isac.drivers.emulator import load_scene
from isac.drivers.emulator.devices import Rig
from isac.drivers.emulator.terminal import serve_terminal
from isac.drivers.emulator.world import Switch
from isac.testbed import load_bench, sense
from tests.contract_runs import run_contract

ROOT = Path(__file__).parents[2]
BENCH = """
[radio]
carrier_hz = 10.25e9
sample_rate_hz = 30.72e6
[array]
driver = "beam8:Beam8Settings"
port = "{port}"
timeout_s = {timeout_s}
[receiver]
driver = "emulator"
[transmitter]
driver = "emulator"
[sensing]
dwell_s = 0.004
"""


class StandIn:
    """A Beam8 whose outputs are cabled to the emulated receiver."""

    def __init__(self):
        self.rig, self.received = None, b""
        self.factors = np.zeros(8, dtype=complex)

    def feed(self, data):
        *lines, self.received = (self.received + data).split(b"\n")
        return b"".join(f"{self.answer(*line.decode().split())}\n".encode() for line in lines)

    def answer(self, word, *values):
        match word, [int(value) for value in values]:
            case "ID", []:
                return "OK BEAM8 STAND-IN"
            case "SET", [element, lag, steps] if 0 <= lag < 64 and 0 <= steps < 8:
                self.factors[element - 1] = np.exp(-2j * np.pi * lag / 64) / 10 ** (0.15 * steps)
            case "MUTE", [element]:
                self.factors[element - 1] = 0
            case "APPLY", []:
                outputs = np.kron(np.eye(2), np.ones(4)) * self.factors[::-1]
                self.rig.armed = [Switch(0, outputs.conj())]
            case _:
                return "ERR"
        return "OK"


@pytest.fixture(autouse=True)
def _examples_on_the_path(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")


@pytest.fixture
def bench(tmp_path, monkeypatch):
    board, rig_of = StandIn(), Rig.of

    def cabled(context):
        board.rig = rig_of(context)
        return board.rig

    monkeypatch.setattr(Rig, "of", cabled)
    with serve_terminal(board.feed) as port:
        (tmp_path / "beam8.toml").write_text(BENCH.format(port=port, timeout_s=10))
        yield tmp_path / "beam8.toml"


def test_it_passes_the_contract_suite(bench):
    outcomes = run_contract(bench)
    assert (outcomes.failed, len(outcomes.passed)) == (set(), 22)


def test_it_senses(bench, tmp_path):
    (tmp_path / "scene.toml").write_text("[[path]]\naoa_deg = -17")
    result = sense(bench, tmp_path / "run", scene=load_scene(tmp_path / "scene.toml"))
    assert result.paths[0].aoa_deg == pytest.approx(-17, abs=1)


@pytest.mark.parametrize(
    ("slip", "test"),
    [
        (lambda index, phase, gain: (index, -phase, gain), "a_new_phase"),
        (lambda index, phase, gain: (index ^ 3, phase, gain), "in_the_order"),
    ],
    ids=["lag taken for lead", "each half numbered backwards"],
)
def test_a_misread_data_sheet_fails_the_suite(bench, monkeypatch, slip, test):
    import beam8

    sound = beam8.command
    monkeypatch.setattr(beam8, "command", lambda *codes: sound(*slip(*codes)))
    assert run_contract(bench, "-x", "-k", test).failed


def test_a_silent_board_is_a_named_error(tmp_path):
    with serve_terminal(lambda data: b"") as port:
        (tmp_path / "beam8.toml").write_text(BENCH.format(port=port, timeout_s=0.05))
        setup = load_bench(tmp_path / "beam8.toml")
        with pytest.raises(DeviceError, match="did not answer 'ID'"), setup.open():
            pass


def test_the_page_quotes_the_example_as_it_is():
    page, example = (ROOT / "docs/adding-a-driver.md").read_text(), ROOT / "examples/beam8.py"
    quotes = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    assert quotes
    assert all(quote in example.read_text() for quote in quotes)
