"""A walker before the emulated Phaser, whose link has the real one's pace."""

import tomllib
from pathlib import Path

import pytest

from isac.drivers.emulator.iio.kit import serve_kit
from isac.drivers.emulator.physics.scene import Scene, ScenePath
from isac.testbed import sense, timeline
from isac.testbed.bench import parse_bench
from tests.drivers.adi.rig import isac

EXAMPLE = Path(__file__).parents[3] / "examples" / "phaser.toml"
WALKER = ScenePath(
    aoa_deg=-40,
    aoa_rate_deg_s=10,
    doppler_hz=60,
    doppler_rate_hz_s=-15,
    delay_s=30e-9,
    power_db=-10,
)
_WALL = ScenePath(aoa_deg=45, delay_s=70e-9, power_db=-8)
SCENE = Scene(snr_db=20, path=(ScenePath(aoa_deg=12), _WALL, WALKER))


def errors(result):
    """Each mover's angle and Doppler, less the walker's in the middle of the dwells."""
    middle_s = (result.start_s + result.end_s) / 2
    aoa_deg = WALKER.aoa_deg + WALKER.aoa_rate_deg_s * middle_s
    doppler_hz = WALKER.doppler_hz + WALKER.doppler_rate_hz_s * middle_s
    return [
        (path.aoa_deg - aoa_deg, path.doppler_hz - doppler_hz)
        for path in result.paths
        if path.kind == "moving" and path.aoa_deg is not None and path.doppler_hz is not None
    ]


@pytest.mark.parametrize(
    ("seed", "transmitter", "firmware"), [(0, "phaser", "0.39"), (1, "ad936x", "0.38")]
)
def test_the_default_plan_gives_one_mover_in_the_time_foretold(
    seed, transmitter, firmware, tmp_path
):
    example = tomllib.loads(EXAMPLE.read_text())
    with serve_kit(SCENE, seed, transmitter=transmitter, firmware=firmware) as kit:
        bench = parse_bench(example | kit.tables | {"radio": example["radio"]}, "kit.toml")
        result = sense(bench, out=tmp_path / "run")
    ((angle_error_deg, doppler_error_hz),) = errors(result)
    assert abs(angle_error_deg) < 5
    assert abs(doppler_error_hz) < 10
    assert result.end_s == pytest.approx(timeline(bench).cycle_s, rel=0.2)


def test_a_walker_who_turns_during_long_dwells_is_found_at_the_middle_of_them(tmp_path):
    with serve_kit(SCENE, 1) as kit:
        result = sense(kit.tables | {"sensing": {"dwell_s": 0.032}}, out=tmp_path / "run")
    (angle_error_deg, doppler_error_hz), *_ = errors(result)
    assert abs(angle_error_deg) < 5
    assert abs(doppler_error_hz) < 10
    walker, *rest = (path.power_db for path in result.paths if path.kind == "moving")
    assert all(power_db < walker - 15 for power_db in rest)


def test_the_timeline_gives_the_real_length_of_long_dwells(tmp_path, capsys):
    (tmp_path / "kit.toml").write_text(EXAMPLE.read_text() + "[sensing]\ndwell_s = 0.032\n")
    assert isac("timeline", tmp_path / "kit.toml") == 0
    (dwells,) = (line for line in capsys.readouterr().out.splitlines() if "walker" in line)
    assert float(dwells.split()[1]) == pytest.approx(8 * (0.032 + 0.33), rel=0.05)
