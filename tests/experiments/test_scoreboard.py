"""The scoreboard's judges, and a small seeded part of it: the first scenes of each kind of case."""

from dataclasses import replace

import numpy as np
import pytest

from experiments.scoreboard import judges
from experiments.scoreboard.__main__ import SIMULATED, main
from experiments.scoreboard.case import Trial, pooled
from experiments.simulation import Scene
from isac.testbed.estimator import Estimate, PathEstimate

LOS = PathEstimate("los", 0.4, 0, 0, 0, 0.1)
WALKERS = Scene.of([-30, 40], [100, -150], [8e-9, 12e-9])
ROOM = Trial(None, Scene.of([0, -30, 40], [0, 100, -150], [0, 8e-9, 12e-9]), WALKERS)


def mover(aoa_deg, doppler_hz, delay_s, std_deg=0.1):
    return PathEstimate("moving", aoa_deg, doppler_hz, delay_s, -20, std_deg, 1, 1e-10)


def test_a_trunk_is_told_from_a_near_miss_and_an_invention():
    found = Estimate((LOS, mover(-30, 100, 8e-9), mover(46, -150, 12e-9), mover(0, 900, 50e-9)))
    strict, loose = judges.room(ROOM, found), judges.room(ROOM, found, judges.NARROW_ROOM)
    assert (strict["LoS within 1°"], strict["LoS within 3σ"]) == (True, False)
    assert (strict["People found"].tolist(), loose["People found"].tolist()) == ([1, 0], [1, 1])
    assert (strict["Real movers"].tolist(), loose["Real movers"].tolist()) == ([1, 0, 0], [1, 1, 0])


@pytest.mark.parametrize(
    ("movers", "found", "right"),
    [
        ([mover(-30, 100, 8e-9)], [1, 0], True),
        ([mover(-30, 1100, 8e-9)], [1, 0], True),
        ([mover(-50, 100, 8e-9)], [0, 0], False),
        ([mover(-50, 100, 8e-9, std_deg=10)], [0, 0], True),
        ([mover(-30, 100, 8e-9)] * 2, [1, 0], False),
    ],
    ids=["right", "aliased", "wrong", "covered", "twice"],
)
def test_a_mover_is_wrong_unless_its_error_bar_covers_a_true_one_of_its_own(movers, found, right):
    outcomes = judges.movers(ROOM, Estimate((LOS, *movers), doppler_alias_hz=1000))
    assert (outcomes["Movers found"].tolist(), outcomes["No wrong mover"]) == (found, right)


def test_no_paths_miss_everything():
    outcomes = pooled([judges.room(ROOM, Estimate())])
    assert {rate: each.any() for rate, each in outcomes.items()} == dict.fromkeys(
        ["LoS within 1°", "LoS within 3σ", "People found"], False
    )


def test_a_cached_trial_is_the_drawn_one_and_another_seed_is_not(tmp_path):
    case = next(case for case in SIMULATED if case.name == "Packets: spur")
    drawn = case.trial(1, 0)
    case.trial(1, 0, tmp_path)
    cached = replace(case, draw=None).trial(1, 0, tmp_path)
    np.testing.assert_array_equal(cached.frames.s_symbols, drawn.frames.s_symbols)
    np.testing.assert_array_equal(cached.paths.delay_s, drawn.paths.delay_s)
    assert case.trial(2, 0).paths.delay_s[1] != drawn.paths.delay_s[1]


def test_the_command_prints_each_rate_with_its_interval(capsys):
    main(scenes=2, only=["packets: SPUR"], jobs=1)
    assert "| Packets: spur | Paths found | 100 (51 to 100) |" in capsys.readouterr().out


# Each kind has its scenes for a case, and the least that its pooled rates may be. These lie two or
# three standard errors under the full scoreboard's, so that only a real loss fails.
KINDS = {
    "Benchmark": (1, {"Hits": 0.95, "Right count": 0.9, "Within 2σ": 0.88}),
    "C-frames alone": (2, {"Paths found": 0.9, "No wrong path": 0.8, "No wrong mover": 0.75}),
    "Both stages": (2, {"Paths found": 0.85, "Movers found": 0.75, "No wrong mover": 0.75}),
    "Packets": (
        3,
        {"Paths found": 0.9, "Movers found": 0.8, "No wrong path": 0.85, "No wrong mover": 0.85},
    ),
    "Fixed beams": (4, {"Movers found": 0.85, "No wrong mover": 0.85}),
    "Split": (3, {"Paths found": 0.9, "No wrong path": 0.75}),
    "Room": (3, {"LoS within 3σ": 0.85, "Empty with no mover": 1, "Real movers": 0.7}),
    "Hard room": (2, {"LoS within 3σ": 0.75, "Empty with no mover": 1, "Real movers": 0.6}),
}


@pytest.mark.parametrize("kind", KINDS)
def test_joint_keeps_its_rates(kind):
    (scenes, least), tries = KINDS[kind], {}
    for case in SIMULATED:
        if case.name.startswith(f"{kind}:") and "emulated" not in case.name:
            for rate, each in pooled(
                case.judged(case.trial(0, n))[0] for n in range(scenes)
            ).items():
                tries.setdefault(rate, []).extend(each)
    rates = {rate: np.mean(tries[rate]) for rate in least}
    assert all(rates[rate] >= least[rate] for rate in least), rates
