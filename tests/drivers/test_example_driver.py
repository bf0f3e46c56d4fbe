"""The driver of docs/adding-a-driver.md, against a stand-in written from its data sheet."""

import re
import tomllib
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest

from isac.drivers import DeviceError, FrontEnd, InputError
from isac.drivers.emulator import load_scene, serve_stand_in
from isac.testbed import examine, load_bench, sense
from tests.contract_runs import run_contract

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/adding-a-driver.md").read_text("utf-8")


@pytest.fixture(autouse=True)
def _examples_on_the_path(monkeypatch, tool):
    tool("iio_info")
    monkeypatch.syspath_prepend(ROOT / "examples")


def served(path, scene=None, feed=None, carrier_hz=10.25e9, lo_hz=8e9, inputs=(0, 1), **array):
    """Serve the page's bench file, with the emulated devices in place of the real ones."""
    from beam8_stand_in import StandIn

    board = StandIn()
    board.feed = feed or board.feed
    tables = tomllib.loads(re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1])
    tables["radio"]["carrier_hz"] = carrier_hz
    tables["array"] |= {"timeout_s": 10} | array
    tables["sensing"] = {"dwell_s": 0.004}
    return serve_stand_in(board, tables, path, scene=scene, lo_hz=lo_hz, inputs=inputs)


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
    with served(tmp_path / "beam8.toml", feed=lambda data: b"", timeout_s=0.05) as path:
        setup = load_bench(path)
        with pytest.raises(DeviceError, match="did not answer 'ID'"), setup.open():
            pass


@pytest.mark.parametrize(
    ("carrier_hz", "lo_hz", "front_end"),
    [(28e9, 30e9, FrontEnd(2e9, inverted=True, channels=(1, 0))), (2.4e9, 0, FrontEnd())],
    ids=["LO above, crossed cables", "no converter"],
)
def test_a_stand_in_may_have_another_front_end(tmp_path, monkeypatch, carrier_hz, lo_hz, front_end):
    monkeypatch.setattr("beam8.Beam8Settings.front_end", lambda self, radio: front_end)
    with served(tmp_path / "b.toml", None, None, carrier_hz, lo_hz, front_end.channels) as path:
        findings = {finding.name: finding.ok for finding in examine(path)}
    assert findings["cabling"]
    assert findings["spectrum"]


@pytest.mark.parametrize(
    ("tables", "message"),
    [({"array": {}}, "carrier_hz"), ({"array": {}, "radio": {"carrier_hz": 1e10}}, r"\(2, 4\)")],
)
def test_an_incomplete_stand_in_is_a_named_error(tmp_path, tables, message):
    board = SimpleNamespace(element_m=[0, 1, 2, 3], factors=[0] * 4)
    with pytest.raises(InputError, match=message), serve_stand_in(board, tables, tmp_path / "b"):
        pass


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("wiring", "fully"),
        ("timing", "software"),
        ("phase_steps", 0),
        ("gain_law", ()),
        ("gain_law", (-3.0, 0.0)),
        ("gain_law", (1.0, 0.5)),
    ],
)
def test_a_flawed_description_is_a_named_error(bench, monkeypatch, key, value):
    from beam8 import Beam8Settings

    setup = load_bench(bench)
    flawed = replace(setup.describe().array, **{key: value})
    monkeypatch.setattr(Beam8Settings, "describe", lambda self, radio: flawed)
    with pytest.raises(InputError, match=f"beam8:Beam8Settings describes, {key}"):
        setup.describe()
    with pytest.raises(InputError, match=key), setup.open():
        pass


def test_the_page_quotes_the_example_as_it_is():
    examples = "".join(path.read_text() for path in ROOT.glob("examples/beam8*.py"))
    quotes = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    assert quotes
    assert all(quote in examples for quote in quotes)
