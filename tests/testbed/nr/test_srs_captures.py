"""Another program's SigMF, from its samples to paths and tracks."""

import json

import numpy as np
import pytest
from scipy.ndimage import maximum_filter1d

from isac.drivers import InputError
from isac.drivers.emulator.bench_out import bench_text
from isac.testbed import estimate, load_frames, track
from isac.testbed.cli.updates import UpdatePrinter
from isac.testbed.scheduler.waveform import Waveform
from isac.testbed.tracking import Update
from tests.drivers.adi.rig import isac
from tests.testbed.nr.air import (
    LOS,
    MOVER,
    NARROW,
    NARROW_RADIO,
    NARROW_UE,
    heard,
    save,
    sounding_of,
)

RATE_HZ = NARROW_RADIO["sample_rate_hz"]
BENCH = {"radio": NARROW_RADIO, "waveform": NARROW}


def movers(result):
    return [(p.doppler_hz, 1e9 * p.delay_s) for p in result.paths if p.kind == "moving"]


@pytest.mark.parametrize(
    ("datatype", "ppm", "ue", "symbols"),
    [
        ("ci16_le", -20, {}, 4),
        ("cf32_le", 20, {"comb": 4, "comb_offset": 3}, 1),
        ("cf32_le", 9, {"hopping": "group"}, 2),
        ("ci16_le", -13, {"hopping": "sequence"}, 1),
    ],
)
def test_the_command_finds_the_mover(tmp_path, capsys, datatype, ppm, ue, symbols):
    waveform = NARROW | {"symbols": symbols, "ue": [NARROW_UE | ue]}
    sent = sounding_of(waveform | {"slot_offset": 3}, NARROW_RADIO)
    capture = save(tmp_path / "capture", heard(sent, 32, ppm=ppm), RATE_HZ, datatype)
    (tmp_path / "bench.toml").write_text(bench_text(BENCH | {"waveform": waveform}))
    assert isac("estimate", capture, "--bench", tmp_path / "bench.toml", "--json") == 0
    result = json.loads(capsys.readouterr().out)
    (mover,) = (path for path in result["paths"] if path["kind"] == "moving")
    assert (mover["doppler_hz"], 1e9 * mover["delay_s"]) == pytest.approx((230, 180), abs=3)
    assert not [warning for warning in result["warnings"] if warning.startswith("UE")]


def test_a_receivers_dc_offset_hides_no_mover_and_passes_for_no_ue(tmp_path):
    samples = heard(sounding_of(NARROW, NARROW_RADIO), 32, ppm=4, change=lambda _, n: n != 9)
    samples += np.array([2 + 1j, -1j])
    (result,) = estimate(save(tmp_path / "dc", samples, RATE_HZ), bench=BENCH)
    assert movers(result) == [pytest.approx((230, 180), abs=3)]
    assert "left out: 1 skipped or damaged, 0 with a drop" in result.warnings[0]


def test_a_far_stronger_downlink_between_the_occasions_hides_no_ue(tmp_path):
    sounding = sounding_of(NARROW, NARROW_RADIO)
    samples = heard(sounding, 32, ppm=4)
    uplink = maximum_filter1d(heard(sounding, 32, ppm=4, snr_db=200)[:, 0].real, 200) > 0.01
    downlink = np.random.default_rng(1).normal(0, 20, (len(samples), 2)).view(complex)
    samples += downlink * ~uplink[:, None] * [1, 0.6j]
    (result,) = estimate(save(tmp_path / "tdd", samples, RATE_HZ), bench=BENCH)
    assert movers(result) == [pytest.approx((230, 180), abs=3)]


def test_ues_on_combs_and_on_shifts_are_told_apart(tmp_path):
    ues = [NARROW_UE | {"comb_offset": n % 2, "cyclic_shift": n // 2 * 4} for n in range(4)]
    bench = BENCH | {"waveform": NARROW | {"ue": ues}}
    dopplers_hz = [230, -310, 170, -420]
    paths = [(LOS, (*MOVER[:2], doppler_hz)) for doppler_hz in dopplers_hz]
    samples = heard(sounding_of(bench["waveform"], NARROW_RADIO), 32, paths, ppm=11)
    capture = save(tmp_path / "capture", samples, RATE_HZ)
    for ue, doppler_hz in enumerate(dopplers_hz, start=1):
        (result,) = estimate(capture, bench=bench, ue=ue)
        assert movers(result) == [pytest.approx((doppler_hz, 180), abs=3)]
    with pytest.raises(InputError, match="there is no UE 5"):
        next(estimate(capture, bench=bench, ue=5))


@pytest.mark.parametrize(("late_s", "apart"), [(195e-9, True), (400e-9, False)])
def test_a_ue_that_is_late_is_never_taken_for_an_echo_of_another(tmp_path, late_s, apart):
    ues = [NARROW_UE, NARROW_UE | {"cyclic_shift": 4}]
    bench = BENCH | {"waveform": NARROW | {"ue": ues}}
    paths = [(LOS, MOVER), (((0.7, -0.6), late_s, 2500.0),)]  # 0.1 ppm apart
    samples = heard(sounding_of(bench["waveform"], NARROW_RADIO), 32, paths, snr_db=10)
    (result,) = estimate(save(tmp_path / "late", samples, RATE_HZ), bench=bench)
    assert movers(result) == [pytest.approx((230, 180), abs=10)] * apart
    assert "timing advance" not in " ".join(result.warnings)
    assert ("agree in timing" in " ".join(result.warnings)) != apart


def test_a_real_ues_steps_and_drops_are_counted_and_make_no_mover(tmp_path, shared_data):
    """Its channel in each occasion is sent again, at a period that keeps the capture short."""
    tone = [("subcarrier", "<u2"), ("symbol", "<u2"), ("channel", "<c8")]
    records = np.fromfile(shared_data / "nr" / "measured.bin", [("head", "V16"), ("t", tone, 312)])
    channels = records["t"]["channel"]
    ue = {"comb": 4, "comb_offset": 1, "c_srs": 25, "frequency_shift": 1}
    waveform = {"spacing_hz": 30e3, "resource_blocks": 106, "period_slots": 1, "symbols": 1}
    bench = {
        "radio": {"carrier_hz": 3.75e9, "sample_rate_hz": 46.08e6},
        "waveform": NARROW | waveform | {"ue": [ue]},
    }
    sounding = sounding_of(bench["waveform"], bench["radio"])
    samples = heard(sounding, 77, [[LOS]], 5, snr_db=45, change=lambda _, n: channels[n])
    (result,) = estimate(save(tmp_path / "real", samples, 46.08e6), bench=bench)

    level_db = 10 * np.log10(np.mean(abs(channels) ** 2, axis=1))
    drops = np.count_nonzero((level_db < -15) & (level_db > -40))
    steps = np.count_nonzero(abs(np.diff(level_db[level_db > -15])) > 0.5)
    assert result.warnings[0] == (
        f"UE 1: 77 occasions; left out: 1 skipped or damaged, {drops} with a drop of power; "
        f"steps followed: {steps} of power, 0 of timing advance; this is normal for a UE"
    )
    assert (drops, movers(result)) == (9, [])


def test_steps_of_timing_advance_make_no_mover_and_no_track(tmp_path):
    sounding = sounding_of(NARROW, NARROW_RADIO)

    def change(ue, number):
        late = 2 * (1 * (number > 30) - 2 * (number > 110))
        gain = (number % 29 != 5) * (1.5 if number > 60 else 1)
        return gain * np.exp(-2j * np.pi * sounding.bins(ue) * late / 256)

    echo = ((0.2, -0.5), 90e-9, 0.0)
    samples = heard(sounding, 160, [(LOS, echo)], ppm=-7, snr_db=30, change=change)
    capture = save(tmp_path / "capture", samples, RATE_HZ, "ci16_le")
    (result,) = estimate(capture, bench=BENCH)
    assert result.warnings[0] == (
        "UE 1: 160 occasions; left out: 6 skipped or damaged, 0 with a drop of power; "
        "steps followed: 1 of power, 2 of timing advance; this is normal for a UE"
    )
    assert movers(result) == []
    assert [update.tracks for update in track(capture, bench=BENCH)] == [(), ()]


def test_a_ue_that_falls_silent_for_good_is_reported(tmp_path):
    samples = heard(sounding_of(NARROW, NARROW_RADIO), 160, change=lambda _, number: number < 60)
    (result,) = estimate(save(tmp_path / "silent", samples, RATE_HZ), bench=BENCH)
    assert movers(result) == [pytest.approx((230, 180), abs=3)]
    assert "160 occasions; left out: 100 skipped" in result.warnings[0]
    assert "a large loss" in result.warnings[0]


def test_the_table_of_tracks_does_not_repeat_each_count(capsys):
    show = UpdatePrinter(as_json=False)
    for tenths in range(30):
        show(Update(tenths / 10, warnings=(f"UE 1: {tenths} left out", f"UE 2: {tenths} left out")))
    warnings = [line for line in capsys.readouterr().out.splitlines() if "UE" in line]
    assert warnings == [f"Warning: UE {ue}: {n} left out" for n in (0, 20) for ue in (1, 2)]


def test_gaps_that_the_metadata_states_are_kept(tmp_path):
    samples = heard(sounding_of(NARROW, NARROW_RADIO), 48)
    captures = [
        {"core:sample_start": 0, "core:global_index": 1000, "core:frequency": 3.5e9},
        {"core:sample_start": 300_000, "core:global_index": 424_456},
    ]
    kept = np.delete(samples, np.s_[300_000:423_456], axis=0)
    (result,) = estimate(save(tmp_path / "gap", kept, RATE_HZ, captures=captures), bench=BENCH)
    assert movers(result) == [pytest.approx((230, 180), abs=3)]


def test_noise_gives_no_path_and_a_slow_period_a_warning(tmp_path):
    sounding = sounding_of(NARROW, NARROW_RADIO)
    (result,) = estimate(save(tmp_path / "noise", heard(sounding, 4, []), RATE_HZ), bench=BENCH)
    assert not result.paths
    assert "its SRS was not heard" in result.estimate.warnings[0]
    slow = NARROW | {"period_slots": 20}
    capture = save(tmp_path / "slow", heard(sounding_of(slow, NARROW_RADIO), 10), RATE_HZ)
    (result,) = estimate(capture, bench=BENCH | {"waveform": slow})
    assert "only ±200 Hz of Doppler" in result.estimate.warnings[0]


@pytest.mark.parametrize("signal", ["pilot", "data"])
def test_our_own_waveform_can_be_captured_too(tmp_path, signal):
    rng, rate_hz = np.random.default_rng(0), 2e6
    sent = np.resize(Waveform().samples(signal), 100_000)[123:]
    time_s = np.arange(len(sent)) / rate_hz
    mover = np.roll(sent, 2) * np.exp(2j * np.pi * 70 * time_s)
    samples = np.outer(sent, LOS[0]) + np.outer(mover, MOVER[0])
    samples *= np.exp(2j * np.pi * 41e3 * time_s)[:, None]
    samples += 0.01 * rng.standard_normal((len(sent), 4)).view(complex)
    bench = {"radio": {"carrier_hz": 2.4e9, "sample_rate_hz": rate_hz}}
    (result,) = estimate(save(tmp_path / "own", samples, rate_hz), bench=bench)
    assert movers(result)[0] == pytest.approx((70, 1000), rel=0.02)


@pytest.mark.parametrize(
    ("top", "bench", "message"),
    [
        ({}, None, "another program's capture; give the bench file .* --bench"),
        ({"num_channels": 1}, BENCH, "core:num_channels: is 1"),
        ({"sample_rate": 20e6}, BENCH, "set its radio.sample_rate_hz"),
        ({"trailing_bytes": 999}, BENCH, "holds no samples"),
        ({"sha512": "0" * 128}, BENCH, "core:sha512: does not match"),
        ({"datatype": "cu8"}, BENCH, "record as ci16_le or cf32_le"),
        ({}, {"waveform": NARROW}, "radio: missing"),
    ],
)
def test_a_capture_that_cannot_be_used_is_refused(tmp_path, top, bench, message):
    with pytest.raises(InputError, match=message):
        load_frames(save(tmp_path / "capture", np.ones((8, 2)), RATE_HZ, **top), bench=bench)
