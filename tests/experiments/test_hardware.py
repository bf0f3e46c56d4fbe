import csv

import numpy as np
import pytest
from typer.testing import CliRunner

from experiments.hardware import conditions, trial
from experiments.hardware.__main__ import app
from experiments.hardware.summary import median_interval
from isac.testbed.bench import parse_bench
from isac.testbed.sensing.run import schedule_for


def schedule(condition):
    tables = {"array": {"driver": "emulator", **condition.array}, "sensing": conditions.SENSING}
    return schedule_for(parse_bench(tables, "bench"))


def test_every_bench_can_run_and_slots_are_as_long_as_their_names_say():
    schedules = {
        (factor, setting): schedule(condition)
        for factor, settings in conditions.FACTORS.items()
        for setting, condition in settings.items()
    }
    heard = set()
    for setting in ("0.68 µs", "1.4 µs", "2.7 µs"):
        each = schedules["Slot length", setting]
        slot = each.slot_symbols * each.waveform.symbol
        assert f"{slot / 200:.2g} µs" == setting
        heard.add(slot - each.settling)
    assert max(heard) - min(heard) <= 1
    assert schedules["Slot length", "4 ms (host)"].timing == "dwell"


def test_the_interval_of_a_median_covers_it_although_paths_err_together():
    rng = np.random.default_rng(0)
    intervals = [median_interval(rng.random((30, 1)).repeat(4, axis=1)) for _ in range(40)]
    assert sum(low <= 0.5 <= high for _, low, high in intervals) >= 35
    assert np.mean([high - low for _, low, high in intervals]) == pytest.approx(0.34, abs=0.06)


def test_a_tiny_study_shows_that_calibration_matters(tmp_path, monkeypatch):
    # Two benches are really sensed, and stand in for the others.
    good, bad = (trial.measure(conditions.Condition(error_deg=deg), 0, 0) for deg in (0, 10))
    monkeypatch.setattr(trial, "measure", lambda each, *_: bad if each.error_deg == 10 else good)
    run = CliRunner().invoke(app, ["--trials", "1", "--jobs", "1", "--out", str(tmp_path)])
    assert run.exit_code == 0, run.output
    with (tmp_path / "results.csv").open(encoding="utf-8") as file:
        found = {
            (row["setting"], row["measure"]): float(row["value"])
            for row in csv.DictReader(file)
            if row["factor"].startswith("Calibration")
        }
    assert found["0", "angle_pct"] == found["0", "doppler_pct"] == found["0", "count_pct"] == 100
    assert found["10", "angle_deg"] > 2 * found["0", "angle_deg"]
    assert (tmp_path / "hardware.png").stat().st_size > 20_000
