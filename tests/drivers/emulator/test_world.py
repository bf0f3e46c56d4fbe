"""The physical model against closed forms."""

import numpy as np
import pytest

from isac.drivers import InputError
from isac.drivers.emulator import Scene
from isac.drivers.emulator.physics.emission import Emission
from isac.drivers.emulator.physics.world import Switch, World, convert

RATE, CARRIER, N = 1e6, 10e9, 4
ELEMENT_M = np.arange(N) * 299_792_458 / CARRIER / 2
BINS = np.arange(-15, 17)
COMB = np.exp(2j * np.pi * np.outer(np.arange(64), BINS) / 64 + 1j * BINS**2).sum(axis=1)


def hear(weights, length=64, start_s=0.0, waveform=COMB, seed=1, switches=(), **scene):
    scene = {"snr_db": 100, "clock": {"synchronised": True}, "path": [{"aoa_deg": 0}]} | scene
    world = World(Scene(**scene), ELEMENT_M, seed)
    world.emission = None if waveform is None else Emission(waveform, RATE, CARRIER)
    return world.receive(start_s, length, RATE, CARRIER, [Switch(0, np.array(weights)), *switches])


def lines(chain):
    return np.fft.fft(chain.reshape(-1, 64))[:, BINS]


def test_a_positive_angle_lags_along_the_array():
    y = hear(np.eye(N)[:2], path=[{"aoa_deg": 30}])
    np.testing.assert_allclose(lines(y[1]) / lines(y[0]), np.exp(-0.5j * np.pi), atol=1e-3)


def test_a_chain_gives_w_conjugate_times_r_with_the_element_errors():
    errors = {"element_phase_deg": [0, 40, 0, 0], "element_gain_db": [0, -6, 0, 0]}
    y = hear([[1, 0, 0, 0], [0, 1j, 0, 0]], array=errors)
    wanted = 10 ** (-6 / 20) * np.exp(1j * np.radians(40 - 90))
    np.testing.assert_allclose(lines(y[1]) / lines(y[0]), wanted, atol=1e-3)


def test_fractional_delay_and_doppler_follow_the_conventions():
    def channel(**path):
        return lines(hear(np.eye(N)[:2], 640, path=[{"aoa_deg": 0, "phase_deg": 0} | path])[0])

    frequency, time = BINS * RATE / 64, (np.arange(10)[:, None] * 64 + 31.5) / RATE
    wanted = np.exp(-2j * np.pi * frequency * 3.37e-6 + 2j * np.pi * 10 * time)
    np.testing.assert_allclose(
        channel(delay_s=3.37e-6, doppler_hz=10) / channel(), wanted, atol=4e-3
    )


@pytest.mark.parametrize("bins", [BINS, np.r_[-26:0, 1:27], np.r_[-30:-20, 20:30]])
def test_snr_is_that_of_one_element_on_one_subcarrier_whatever_the_gaps(bins):
    waveform = np.exp(2j * np.pi * np.outer(np.arange(64), bins) / 64).sum(axis=1)
    heard = hear(np.eye(N)[:2], 128_000, waveform=waveform, snr_db=7)[0]
    symbols = np.fft.fft(heard.reshape(-1, 64))[:, bins]
    snr = np.mean(np.abs(symbols.mean(axis=0)) ** 2) / symbols.var(axis=0).mean()
    assert 10 * np.log10(snr) == pytest.approx(7, abs=0.1)


def test_both_chains_share_the_elements_noise():
    weights = np.array([[1, 1, 1, 1], [1, 1j, 0.5, 0]])
    covariance = np.cov(hear(weights, 200_000, waveform=None))
    np.testing.assert_allclose(
        covariance / covariance[0, 0], weights.conj() @ weights.T / 4, atol=0.01
    )


def test_the_carrier_and_sample_clocks_are_off_by_their_ppm():
    clock = {"carrier_ppm": 3, "sample_ppm": 400, "linewidth_hz": 0}
    tone = np.exp(2j * np.pi * np.arange(8) / 8)
    y = hear(np.eye(N)[:2], 4096, waveform=tone, clock=clock)[0].astype(complex)
    slope = np.polyfit(np.arange(4096) / RATE, np.unwrap(np.angle(y)), 1)[0] / (2 * np.pi)
    assert slope == pytest.approx(CARRIER * 3e-6 + RATE / 8 * (1 + 400e-6), abs=0.1)


def test_phase_noise_is_a_random_walk_of_the_given_linewidth():
    clock = {"carrier_ppm": 0, "linewidth_hz": 50}
    y = hear(np.eye(N)[:2], 400_000, waveform=np.ones(1), clock=clock)[0, ::100]
    assert np.angle(y[1:] / y[:-1]).var() == pytest.approx(2 * np.pi * 50 * 100 / RATE, rel=0.1)


def test_a_switch_settles_within_its_settling_time_and_not_at_once():
    switch = Switch(20, -np.eye(N)[:2], settling=10)
    y = hear(np.eye(N)[:2], waveform=np.ones(1), switches=[switch])[0]
    gain = (y / y[0]).real
    np.testing.assert_allclose(gain[:20], 1, atol=1e-3)
    assert (gain[20:29] > -0.99).all()
    np.testing.assert_allclose(gain[30:], -1, atol=1e-3)


def test_coupling_leaks_into_the_neighbours():
    y = hear(np.eye(N)[:2], array={"coupling_db": -20})
    np.testing.assert_allclose(lines(y[1]) / lines(y[0]), 1.2 / 1.1, atol=1e-3)


def test_the_seed_fixes_every_sample():
    first, again, other = (hear(np.eye(N)[:2], seed=seed, clock={}) for seed in (3, 3, 4))
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)


def test_the_converter_rounds_and_clips():
    samples = convert(np.array([[0.25 - 2j], [1.0 + 0.0003j]]), 2048)
    assert samples.tolist() == [[[512, -2048], [2047, 1]]]


def test_errors_for_another_array_are_refused():
    with pytest.raises(InputError, match="element_gain_db: has 2 values; give 4"):
        hear(np.eye(N)[:2], array={"element_gain_db": [0, 1]})


def comb(position):
    """At any position, in samples."""
    return np.exp(2j * np.pi * position[..., None] * BINS / 64 + 1j * BINS**2).sum(axis=-1)


@pytest.mark.parametrize(
    ("pace", "count"), [(1, 8192), (1 + 20e-6, 6000), (1 - 90e-6, 9999), (1.001, 999), (0.37, 99)]
)
def test_an_emission_is_band_limited_between_its_samples(pace, count):
    start_s = np.array([-3.3e-6, 0.0123456, 7.00000051])
    heard = Emission(COMB, RATE, CARRIER).at(start_s, pace / RATE, count)
    wanted = comb(start_s[:, None] * RATE + pace * np.arange(count)) / len(BINS) ** 0.5
    np.testing.assert_allclose(heard, wanted, atol=1e-4)


@pytest.mark.parametrize(("count", "fastest_hz"), [(2, 50), (2, 1e5), (60, 50)])
def test_slots_of_any_length_hear_their_beams_and_chain_1_its_delay(count, fastest_hz):
    rng = np.random.default_rng(count)
    table = rng.uniform(-1, 1, (count, 3)) * [80, 4e-6, fastest_hz]
    paths = [{"aoa_deg": a, "delay_s": d, "doppler_hz": f, "phase_deg": 0} for a, d, f in table]
    starts = np.array([0, 100, 200, 300, 1995, 2003, 2500, 3000, 4400])
    weights = np.exp(2j * np.pi * rng.random((len(starts), 2, N)))
    switches = [Switch(int(s), w, 8) for s, w in zip(starts[1:], weights[1:], strict=True)]
    heard = hear(weights[0], 4500, switches=switches, path=paths, array={"chain_delay_s": 1.3e-6})

    sample, (aoa_deg, delay_s, doppler_hz) = np.arange(1, 4500, 7), table.T[..., None]
    slot = np.searchsorted(starts, sample, side="right") - 1
    progress = np.minimum((sample - starts[slot]) / 8 + (slot == 0), 1)[:, None, None]
    left = np.exp(-2 * progress) * (1 - progress)
    beams = left * weights[slot - 1] + (1 - left) * weights[slot]
    steering = np.exp(-1j * np.pi * np.sin(np.radians(aoa_deg)) * np.arange(N))
    arrivals = comb(sample - delay_s * RATE - np.array([0, 1.3])[:, None, None])
    arrivals *= np.exp(2j * np.pi * doppler_hz * sample / RATE)
    wanted = np.einsum("tcn,ln,clt->ct", beams.conj(), steering, arrivals)
    wanted *= np.linalg.norm(heard[:, sample]) / np.linalg.norm(wanted)
    assert np.linalg.norm(heard[:, sample] - wanted) < 1e-3 * np.linalg.norm(wanted)


def test_the_noise_is_white_and_gaussian():
    noise = hear(np.eye(N)[:2], 1 << 18, waveform=None)[0].astype(complex)
    for values in (noise, np.fft.fft(noise)):
        power = abs(values) ** 2 / np.mean(abs(values) ** 2)
        for level in (1, 3, 6):
            assert np.mean(power > level) == pytest.approx(np.exp(-level), rel=0.12)
        assert power.max() < 20
    assert abs(np.mean(noise**2)) < 0.01 * noise.var()


def test_a_drifting_tone_keeps_its_phase_from_run_to_run():
    source = {"kind": "tone", "frequency_hz": CARRIER + 1e3, "drift_hz_s": 3e4}
    y = hear(
        np.eye(N)[:2], 9000, start_s=0.25, source=source, path=[{"aoa_deg": 0, "phase_deg": 0}]
    )
    time_s = 0.25 + np.arange(9000) / RATE
    wanted = np.exp(2j * np.pi * (1e3 + 3e4 / 2 * time_s) * time_s)
    np.testing.assert_allclose(y[0] / abs(y[0]), wanted, atol=2e-3)


def test_phase_noise_also_runs_between_the_bursts_of_a_train():
    clock = {"carrier_ppm": 0, "linewidth_hz": 5}
    world = World(Scene(snr_db=100, clock=clock, path=[{"aoa_deg": 0}]), ELEMENT_M, 0)
    world.emission, bursts = (
        Emission(np.ones(1), RATE, CARRIER),
        [(1000 * n, 50) for n in range(3000)],
    )
    groups = world.receive_train(0, bursts, RATE, CARRIER, [Switch(0, np.eye(N)[:2])])
    y = np.concatenate([group[0, :, 25] for group in groups])
    assert np.angle(y[1:] / y[:-1]).var() == pytest.approx(2 * np.pi * 5 * 1e-3, rel=0.1)
