"""The driver of docs/adding-a-driver.md, against a stand-in written from its data sheet."""

import re
import tomllib
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from isac.drivers import DeviceError
from isac.drivers.emulator import Scene, load_scene
from isac.drivers.emulator.bench_out import bench_text
from isac.drivers.emulator.iio.air import Air, Converter
from isac.drivers.emulator.iio.pluto import serve_radios
from isac.drivers.emulator.terminal import serve_terminal
from isac.drivers.emulator.world import Switch, World
from isac.testbed import load_bench, sense
from tests.contract_runs import run_contract

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/adding-a-driver.md").read_text("utf-8")


class StandIn:
    """A Beam8 whose outputs are cabled to an emulated Pluto."""

    converter = Converter(lo_hz=8e9)

    def __init__(self):
        self.received = b""
        self.factors = np.zeros(8, dtype=complex)
        self.outputs = np.zeros((2, 8), dtype=complex)

    def switches(self, triggers, length, rate_hz):
        return [Switch(0, self.outputs.conj())]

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
                self.outputs = np.kron(np.eye(2), np.ones(4)) * self.factors[::-1]
            case _:
                return "ERR"
        return "OK"


@pytest.fixture(autouse=True)
def _examples_on_the_path(monkeypatch, tool):
    tool("iio_info")
    monkeypatch.syspath_prepend(ROOT / "examples")


@contextmanager
def served(path, scene, feed=None, **array):
    """Write the page's bench file, with the emulated devices in place of the real ones."""
    board = StandIn()
    air = Air(World(scene, 0.014 * np.arange(8), seed=0), seed=0)
    tables = tomllib.loads(re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1])
    with serve_radios(air, board) as radios, serve_terminal(feed or board.feed) as port:
        tables["array"] |= {"port": port, "timeout_s": 10} | array
        path.write_text(bench_text(tables | radios.tables() | {"sensing": {"dwell_s": 0.004}}))
        yield path


@pytest.fixture
def bench(tmp_path):
    (tmp_path / "source.toml").write_text("[[path]]\naoa_deg = 20")
    with served(tmp_path / "beam8.toml", load_scene(tmp_path / "source.toml")) as path:
        yield path


def contract(bench, *arguments):
    return run_contract(bench, f"--isac-scene={bench.with_name('source.toml')}", *arguments)


def test_it_passes_the_contract_suite(bench):
    outcomes = contract(bench)
    assert (outcomes.failed, len(outcomes.passed)) == (set(), 23)


def test_it_senses(bench, tmp_path):
    assert sense(bench, tmp_path / "run").paths[0].aoa_deg == pytest.approx(20, abs=1)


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
    assert contract(bench, "-x", "-k", test).failed


def test_a_silent_board_is_a_named_error(tmp_path):
    with served(tmp_path / "beam8.toml", Scene.default(), lambda data: b"", timeout_s=0.05) as path:
        setup = load_bench(path)
        with pytest.raises(DeviceError, match="did not answer 'ID'"), setup.open():
            pass


def test_the_page_quotes_the_example_as_it_is():
    example = ROOT / "examples/beam8.py"
    quotes = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    assert quotes
    assert all(quote in example.read_text() for quote in quotes)
