"""Reading and checking plans. Nothing is measured here."""

import itertools
import json
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from isac.drivers.support.errors import IsacError
from isac.testbed.campaign import forecast
from isac.testbed.campaign.plan.grid import Grid, SweptSetting
from isac.testbed.campaign.plan.loading import load_campaign
from isac.testbed.campaign.run import manifest_of
from tests.testbed.campaign.rig import LAB_BENCH, SCENE, write_plan

EXAMPLES = Path(__file__).parents[3] / "examples"


def test_the_example_has_sixteen_points_with_seeds_of_their_own():
    campaign = load_campaign(EXAMPLES / "campaign.toml")
    points = [campaign.point(number) for number in campaign.grid.points]
    assert [point.scene.snr_db for point in points] == [0] * 4 + [5] * 4 + [10] * 4 + [20] * 4
    assert len({point.seed for point in points}) == forecast(campaign).points == 16


@pytest.mark.parametrize(
    ("line", "read", "wanted"),
    [
        ("snr_db = [1, 3]", lambda p: p.scene.snr_db, 3),
        ("SNR_dB = [1, 3]", lambda p: p.scene.snr_db, 3),
        ('sensing.beam = ["sinr", "Bartlett"]', lambda p: p.setup.sensing.beam, "bartlett"),
        ('method = "ab2fm"', lambda p: p.setup.sensing.method, "ab2fm"),
        ('"array.phase_bits" = [2, 3]', lambda p: p.setup.describe().array.phase_steps, 8),
        ("phase_bits = [2, 3]", lambda p: p.setup.describe().array.phase_steps, 8),
        ("carrier_hz = [24e9, 28e9]", lambda p: p.setup.describe().carrier_hz, 28e9),
        ("scene.clock.carrier_ppm = [0, 9]", lambda p: p.scene.clock.carrier_ppm, 9),
        ("synchronised = [false, true]", lambda p: p.scene.clock.synchronised, True),
        (
            "scene.path.2.doppler_hz = [1, 5]",
            lambda p: [q.doppler_hz for q in p.scene.path],
            [0, 5],
        ),
        ('"path[1].aoa_deg" = [1, 5]', lambda p: [q.aoa_deg for q in p.scene.path], [5, -30]),
        ("dead_elements = [[], [2, 3]]", lambda p: p.scene.array.dead_elements, (2, 3)),
        ("turntable_deg = {from = 0, to = 0.35, step = 0.1}", lambda p: p.turntable_deg, 0.3),
        ("turntable_deg = {from = 60, to = -60, step = -30}", lambda p: p.turntable_deg, -60),
        ('scene = ["room.toml", "hall.toml"]', lambda p: p.scene.snr_db, -4),
    ],
)
def test_a_key_reaches_its_setting(tmp_path, line, read, wanted):
    (tmp_path / "hall.toml").write_text("snr_db = -4")
    campaign = load_campaign(write_plan(tmp_path, f"[sweep]\n{line}"))
    assert read(campaign.point(campaign.grid.points[-1])) == wanted


@pytest.mark.parametrize(
    ("rest", "said"),
    [
        ("snr = [1]", "sweep.snr: is no setting; .*snr_db"),
        ("doppler_hz = [1]", "write scene.path.1.doppler_hz or scene.path.2.doppler_hz"),
        ("angle = [1]", "the turntable's angle is 'turntable_deg'"),
        ("occupancy = [1]", "label.occupancy"),
        ("sensing.bem = [1]", "did you mean 'beam'"),
        ("scene.path.0.aoa_deg = [1]", "a number from 1 to 2"),
        ("snr_db = []", "snr_db: is empty"),
        ("snr_db = [1, nan]", "finite"),
        ('snr_db = [1, "2,5"]', "point 2 .*decimals with a point"),
        ("snr_db = [1]\nscene.snr_db = [2]", "also set by sweep.snr_db"),
        ("snr_db = {from = 0, to = 9, step = 0}", "never leads"),
        ("snr_db = {from = 0, to = 9}", "three numbers"),
        ("snr_db = {from = 0, to = 1e300, step = 1e-300}", "over 100,000"),
        ("label.a = {from=1, to=999, step=1}\nlabel.b = {from=1, to=999, step=1}", "over 100,000"),
        ("label.day = [2026-01-01]", "quotes"),
        ("phase_bits = [4, 99]", r"point 2 \(phase_bits = 99\): array.phase_bits"),
        ("settling_s = [1e-7, 1e-5]", "point 2 .*slot_symbols"),
        ("turntable_deg = [0, 120]", "point 2 .*outside the turntable's travel"),
        ('turntable_deg = ["left"]', "number of degrees"),
        ('scene = ["gone.toml"]', "gone.toml: cannot be read"),
        ("scene = [3]", "file's name"),
        ('snr_db = [1]\n[pause]\non = "snr"', "pause.on: .*did you mean 'snr_db'"),
    ],
)
def test_a_bad_plan_is_refused_by_name(tmp_path, rest, said):
    with pytest.raises(IsacError, match=rf"plan\.toml: .*{said}"):
        forecast(write_plan(tmp_path, f"[sweep]\n{rest}"))


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("snr_db = [1]", "only the in-process emulator"),
        ("scene.snr_db = [1]", "only the in-process emulator"),
        ("gain_db = [1]", "receiver.gain_db"),
        ("turntable_deg = [0]", "has no turntable"),
    ],
)
def test_real_devices_take_no_scene_and_no_guesses(tmp_path, lab, line, said):
    with pytest.raises(IsacError, match=said):
        forecast(write_plan(tmp_path, f"[sweep]\n{line}", lab=True))
    assert lab.openings == 0


def test_the_fingerprint_follows_content_and_not_spelling(tmp_path):
    def differing(rest="[sweep]\nsnr_db = [0, 5]", top="", scene=SCENE):
        plan = write_plan(tmp_path, rest, top)
        (tmp_path / "room.toml").write_text(scene, encoding="utf-16")
        now = manifest_of(load_campaign(plan), tmp_path).fingerprint
        first.update(first or now)
        return [part for part in now if now[part] != first[part]]

    first = {}
    assert differing() == []
    assert differing("[SWEEP]  # loud\nSNR_dB = [0.0, 5.0]", 'retries = 5\nname = "Two"') == []
    assert differing('[sweep]\nsnr_db = ["0", "5e0"]') == []
    assert differing(scene=SCENE.replace("= 15", "= 15.0 # dB")) == []
    assert differing(scene=SCENE.replace("400", "401")) == ["scene"]
    assert differing(top="seed = 1") == differing("[sweep]\nsnr_db = [5, 0]") == ["plan"]


def test_a_bench_on_another_port_is_the_same_bench(tmp_path):
    def bench_print(table):
        plan = write_plan(tmp_path, "", lab=True)
        (tmp_path / "lab.toml").write_text(f'{LAB_BENCH}[positioner]\ndriver = "gs232"\n{table}')
        return manifest_of(load_campaign(plan), tmp_path).fingerprint

    assert bench_print('port = "COM3"') == bench_print('port = "COM4"')
    assert bench_print('port = "COM3"') != bench_print('port = "COM3"\nreverse = true')


@given(st.lists(st.integers(1, 4), max_size=3), st.integers(1, 3))
def test_points_run_through_the_combinations_in_order(sizes, repeats):
    axes = [
        SweptSetting(name=f"a{n}", key=f"a{n}", values=list(range(k))) for n, k in enumerate(sizes)
    ]
    grid = Grid(axes=axes, repeats=repeats, seed=0)
    wanted = list(itertools.product(*map(range, sizes), range(1, repeats + 1)))
    assert [(*grid.values(n).values(), grid.repeat(n)) for n in grid.points] == wanted


WORDS = "scene path 1 2 9 array clock sensing beam driver snr_db label calibration turntable_deg"
VALUES = st.recursive(
    st.booleans() | st.integers(-2, 70) | st.floats(-1e3, 1e3) | st.text("ab~/.\0", max_size=3),
    lambda items: st.lists(items, max_size=2),
    max_leaves=3,
)


@settings(max_examples=150)
@given(st.lists(st.sampled_from(WORDS.split()), min_size=1, max_size=4), VALUES)
def test_any_key_and_value_is_taken_or_refused_in_words(tmp_path_factory, parts, value):
    folder = tmp_path_factory.getbasetemp()
    plan = write_plan(folder, f"[sweep]\n{'.'.join(parts)} = {json.dumps(value)}")
    with suppress(IsacError):
        campaign = load_campaign(plan)
        assert campaign.point(1).number == 1
