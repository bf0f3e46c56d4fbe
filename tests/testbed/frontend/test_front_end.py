"""The front end against the closed form of one mover, for each kind of frames."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isac.testbed.estimator import Frames, FramesError
from isac.testbed.frontend import Cutter, FrontEnd, snapshots

CARRIER_HZ, OFFSET_HZ = 26e9, (np.arange(32) - 15.5) * 3.125e6
ELEMENT_M = np.arange(8) * 299_792_458 / CARRIER_HZ / 2
TIME_S = np.arange(128) * 0.5e-3
LOS_DEG, MOVER_DEG, DOPPLER_HZ, DELAY_S, SIZE = 21.0, -35.0, 93.75, 30e-9, 0.05
FILTER = (1 + 0.3 * np.cos(np.arange(32))) * np.where(np.arange(32) > 7, -1, 1)


def steering(aoa_deg):
    return np.exp(-1j * np.pi * np.sin(np.radians(aoa_deg)) * np.arange(8))


def mover():
    return SIZE * np.exp(2j * np.pi * (DOPPLER_HZ * TIME_S[:, None] - DELAY_S * OFFSET_HZ))


def received(weights, rng):
    """``(T, B, K)`` through weights ``(T, B, N)``, behind a filter and with random clocks."""
    los, echo = (weights.conj() @ steering(each) for each in (LOS_DEG, MOVER_DEG))
    late_s, phase = rng.uniform(0, 1e-7, (128, 1, 1)), rng.random((128, 1, 1))
    clocks = np.exp(2j * np.pi * (phase - late_s * OFFSET_HZ))
    return (los[..., None] + echo[..., None] * mover()[:, None]) * clocks * FILTER * 1e-4


def frames_of(kind, chain_turn=1):
    rng, beams = np.random.default_rng(0), np.fft.fft(np.eye(8)) / 8**0.5
    common = {"carrier_hz": CARRIER_HZ, "subcarrier_hz": OFFSET_HZ, "element_m": ELEMENT_M}
    if kind == "packets":
        return Frames.from_csi(csi=received(np.eye(8)[None], rng), csi_time_s=TIME_S, **common)
    if kind == "s-frames":
        offset = np.exp(0.4j * np.arange(4))[:, None, None]  # the carrier's, from slot to slot
        symbols = received(beams[None], rng).reshape(128, 4, 2, 32) * offset
        time_s = TIME_S[:, None] + 1e-6 * np.arange(4)
        symbols[:, :, 1] *= chain_turn
        return Frames(
            s_symbols=symbols, s_weights=beams.reshape(4, 2, 8), s_time_s=time_s, **common
        )
    weights = np.array([(steering(LOS_DEG) / 8**0.5, beams[n % 8]) for n in range(128)])
    symbols = received(weights, rng)[:, None] * 1j ** rng.integers(4, size=(128, 2, 1, 32))
    symbols[:, :, 1] *= chain_turn
    return Frames(c_symbols=symbols, c_weights=weights, c_time_s=TIME_S, **common)


def mover_gain(window):
    """The mover's amplitude in the snapshots over its true one, and the share that it explains."""
    expected = window.response(MOVER_DEG)[window.group] * mover()[:, None]
    if len(window.combiner) > 1:  # a sweep's background takes in each beam's mean
        expected -= np.array([expected[window.group == g].mean(axis=0) for g in window.group])
    match = np.vdot(expected, window.changes)
    sizes = np.linalg.norm(expected), np.linalg.norm(window.changes)
    return match / sizes[0] ** 2, abs(match / sizes[0] / sizes[1]) ** 2


@pytest.mark.parametrize("kind", ["packets", "s-frames", "c-frames"])
def test_a_mover_is_left_alone_without_the_clocks_the_data_and_the_filter(kind):
    frames = frames_of(kind)
    look = snapshots(frames)
    gain, share = mover_gain(look.windows[0])
    assert look.los_deg == pytest.approx(LOS_DEG, abs=0.2)
    assert abs(gain) == pytest.approx(1, abs=0.1)
    assert share > 0.97
    assert look.warnings == ()


@pytest.mark.parametrize("kind", ["s-frames", "c-frames"])
def test_an_unknown_phase_between_the_chains_is_measured_on_the_los(kind):
    look = snapshots(replace(frames_of(kind, np.exp(2j)), chain_error_deg=180))
    assert look.los_deg == pytest.approx(LOS_DEG, abs=0.5)
    assert mover_gain(look.windows[0])[1] > 0.95


def test_gain_steps_are_undone_and_damaged_frames_counted():
    frames = frames_of("s-frames")
    symbols = frames.s_symbols.copy()
    symbols[10::5, :, 1] *= 2
    symbols[33, :, :, :12] *= -3
    symbols[34] = np.nan
    look = snapshots(replace(frames, s_symbols=symbols))
    assert sorted(text[:27] for text in look.warnings) == [
        "damaged frames: dropped 1, ",
        "dropped 1 frames that are e",
        "gain steps: corrected 24 fr",
    ]
    assert abs(look.windows[0].changes).max() < 5 * SIZE


@pytest.mark.parametrize("kind", ["s-frames", "c-frames"])
def test_noise_is_no_signal(kind):
    frames, key = frames_of(kind), f"{kind[0]}_symbols"
    noise = np.random.default_rng(0).normal(size=(*getattr(frames, key).shape, 2)) @ [1, 1j]
    look = snapshots(replace(frames, **{key: noise}))
    assert look.windows == ()
    assert "no signal" in look.warnings[0]


def test_the_stated_direction_settles_quarter_turns():
    frames = frames_of("packets")
    turns = 1j ** np.random.default_rng(0).integers(4, size=(128, 1, 8, 1))
    turned = replace(frames, s_symbols=frames.s_symbols * turns)
    look = FrontEnd(np.sin(np.radians(LOS_DEG + 1))).feed([turned])
    assert look.los_deg == pytest.approx(LOS_DEG, abs=0.2)
    assert mover_gain(look.windows[0])[1] > 0.97


def test_times_in_milliseconds_are_refused():
    frames = frames_of("packets")
    with pytest.raises(FramesError, match=r"csi_time_s: .*milliseconds"):
        snapshots(replace(frames, s_time_s=frames.s_time_s * 1e3))


@given(
    st.lists(st.tuples(st.floats(1e-4, 0.05), st.booleans()), min_size=1, max_size=60),
    st.integers(1, 9),
)
def test_blocks_hold_every_frame_once_however_the_frames_come(gaps, size):
    time_s, is_s = np.cumsum([gap for gap, _ in gaps]), np.array([s for _, s in gaps])

    def cut(size):
        cutter, blocks = Cutter(), []
        for first in range(0, len(time_s), size):
            times, pilots = time_s[first : first + size], is_s[first : first + size]
            stages = {}
            if count := pilots.sum():
                stages |= {"s_symbols": np.ones((count, 1, 2, 1)), "s_time_s": times[pilots, None]}
                stages |= {"s_weights": np.ones((1, 2, 1))}
            if count := (~pilots).sum():
                stages |= {"c_symbols": np.ones((count, 1, 2, 1)), "c_time_s": times[~pilots]}
            blocks += cutter.feed(Frames(CARRIER_HZ, np.zeros(1), **stages))
        return [
            sorted(
                t
                for f in b.frames[0]
                for t in np.ravel(f.c_time_s if f.s_time_s is None else f.s_time_s)
            )
            for b in [*blocks, *cutter.finish()]
        ]

    blocks = cut(size)
    assert blocks == cut(len(time_s))
    assert np.array_equal(np.concatenate(blocks), time_s)
    assert max(np.ptp(block) for block in blocks) < 0.1
