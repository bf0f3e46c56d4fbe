"""Hard cases: what real receivers, arrays and transmitters do to the frames."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from experiments.scoreboard import judges
from experiments.scoreboard.benches import (
    INTEL_5300_HZ,
    drawn,
    fixed_beams,
    halves,
    joined,
    noise,
    packets,
)
from experiments.scoreboard.case import Case, Trial
from experiments.simulation import Scene, random_scene

Draw = Callable[[np.random.Generator, int], Trial]

_WIFI: judges.Tolerance = (5.0, 5.0, 20e-9)


def _plain(rng: np.random.Generator, static: int, moving: int) -> Scene:
    """The benchmark's paths, within 56° and 400 Hz."""
    scene = random_scene(rng, static, moving)
    doppler_hz = rng.uniform(30, 400, len(scene)) * np.sign(scene.doppler_hz)
    return replace(scene, aoa_deg=0.7 * scene.aoa_deg, doppler_hz=doppler_hz)


def _cluttered(rng: np.random.Generator, count: int, latest_s: float, echo_db: float) -> Scene:
    """The LoS, these echoes, and a mover."""
    echoes = drawn(rng, count, [-60, 0, 0, echo_db - 3], [60, 0, latest_s, echo_db + 3])
    mover = drawn(rng, 1, [-60, 50, 20e-9, -28], [60, 400, 250e-9, -10])
    return joined(Scene.of(rng.uniform(-30, 30)), echoes, mover)


def _clutter(rng: np.random.Generator, number: int) -> Trial:
    scene = _cluttered(rng, *[(16, 5e-9, -15), (150, 300e-9, -21), (100, 30e-9, -28)][number % 3])
    return Trial(packets(scene, rng, rng.choice([4, 8, 16])), scene)


def _deep_clutter(rng: np.random.Generator, _: int) -> Trial:
    """The echoes far outweigh the LoS, and so may the mover."""
    echoes = drawn(rng, 60, [-60, 0, 0, -25], [60, 0, 300e-9, -4])
    scene = joined(Scene.of(10), echoes, drawn(rng, 1, [-60, 50, 0, -8], [60, 400, 300e-9, 3]))
    frames = packets(scene, rng, time_s=1e-3 * np.arange(32), error_deg=5)
    return Trial(frames, scene)


def _strong_echo(rng: np.random.Generator, _: int) -> Trial:
    scene = joined(Scene.of(10), drawn(rng, 1, [-60, 0, 8e-9, -1], [-15, 0, 25e-9, 4]))
    return Trial(packets(scene, rng), scene)


def _changing_doppler(rng: np.random.Generator, _: int) -> Trial:
    scene, rate_hz_s = _plain(rng, 2, 1), [0, 0, rng.uniform(-1500, 1500)]
    return Trial(packets(scene, rng, time_s=1e-3 * np.arange(128), rate_hz_s=rate_hz_s), scene)


def _one_place(rng: np.random.Generator, _: int) -> Trial:
    """Two steady movers have one angle and one delay."""
    scene = _plain(rng, 1, 2)
    scene.aoa_deg[2], scene.delay_s[2] = scene.aoa_deg[1], scene.delay_s[1]
    return Trial(packets(scene, rng), scene)


def _spur(rng: np.random.Generator, _: int) -> Trial:
    scene, spur = _plain(rng, 1, 1), drawn(rng, 1, [-60, -450, 0, -60], [60, 450, 300e-9, -52])
    return Trial(packets(joined(scene, spur), rng, snr_db=50), scene)


def _endfire(rng: np.random.Generator, _: int) -> Trial:
    side = rng.choice([-1, 1])
    mover = drawn(rng, 1, [78, 50, 20e-9, -28], [90, 400, 250e-9, -15])
    scene = joined(Scene.of(10), replace(mover, aoa_deg=side * mover.aoa_deg))
    return Trial(packets(scene, rng, 4, snr_db=5), scene)


def _intel_5300(rng: np.random.Generator, _: int) -> Trial:
    """Delays nearly repeat every 1.6 µs, and reach 3.1 µs."""
    scene = _plain(rng, 2, 2)
    scene.delay_s[:] *= 3.1e-6 / 320e-9
    return Trial(packets(scene, rng, 3, band_hz=INTEL_5300_HZ), scene)


def _intel_room(rng: np.random.Generator, _: int) -> Trial:
    """No echo is later than 200 ns, though a blend of them may fit better 1.6 µs later."""
    echoes = drawn(rng, 30, [-60, 0, 0, -21], [60, 0, 120e-9, -15])
    scene = joined(Scene.of(10), echoes, drawn(rng, 2, [-60, 20, 0, -27], [60, 90, 120e-9, -20]))
    return Trial(packets(scene, rng, 3, 1e-3 * np.arange(100), 25, band_hz=INTEL_5300_HZ), scene)


def _surveyed(rng: np.random.Generator, number: int) -> Trial:
    """An access point's three or four antennas in a room, with errors that nobody has stated.

    Cables calibrated its chains, but not the antennas: 3° to 15° and 1 dB rms, and coupling of
    -15 dB. The echoes together are 8 dB under to 3 dB over the LoS, and fade in 15 to 40 ns.
    """
    elements, band_hz = (
        3 + number % 2,
        [20e6, 40e6, 80e6][number % 3] * np.linspace(-0.45, 0.45, 56),
    )
    echoes = drawn(rng, 40, [-90, 0, 0, -8], [90, 0, 0, 8])
    echoes.delay_s[:] = rng.exponential(rng.uniform(15e-9, 40e-9), 40)
    echoes.power_db[:] += rng.uniform(-8, 3) - 10 * np.log10(np.sum(abs(echoes.gain) ** 2))
    scene = joined(Scene.of(rng.uniform(-60, 60)), echoes)
    frames = packets(scene, rng, elements, 1e-2 * np.arange(30), 28, band_hz=band_hz)
    errors = np.exp(rng.normal(size=(elements, 2)) @ [0.12, 1j * np.radians(rng.uniform(3, 15))])
    coupled = 0.18 * np.exp(2j * np.pi * rng.random()) * np.eye(elements, k=1)
    antennas = errors[:, None] * (np.eye(elements) + coupled + coupled.T)
    return Trial(replace(frames, s_symbols=antennas @ frames.arrays()["s_symbols"]), scene)


def _bursts(rng: np.random.Generator, _: int) -> Trial:
    """Packets come in twos to fours, so Dopplers nearly repeat at the bursts' rate."""
    within_s = rng.uniform(0.1e-3, 0.5e-3) * np.arange(rng.integers(2, 5))
    time_s = np.add.outer(rng.uniform(4e-3, 10e-3) * np.arange(24), within_s).ravel()
    scene = _cluttered(rng, 30, 100e-9, -18)
    return Trial(packets(scene, rng, 4, time_s, error_deg=2), scene)


def _two_streams(rng: np.random.Generator, number: int) -> Trial:
    """Another transmitter sends every other packet, a run of them, or some at random.

    One mover is in the first one's channel, which has the first packet and at least half of all.
    """
    scene = _plain(rng, 3, number // 3 % 2)
    scene.doppler_hz[:], scene.power_db[3:] = scene.doppler_hz / 2, scene.power_db[3:] - 8
    frames, other = (packets(each, rng, 4) for each in (scene, _plain(rng, 3, 0)))
    at, first = np.arange(64), rng.integers(10, 40)
    run = (first <= at) & (at < first + rng.integers(8, 24))
    theirs = [at % 2 == 1, run, (at > 0) & (rng.random(64) < 0.3)][number % 3]
    frames.arrays()["s_symbols"][theirs] = other.arrays()["s_symbols"][theirs]
    return Trial(frames, scene)


def _drift(rng: np.random.Generator, number: int) -> Trial:
    """One chain's gain and phase wander by 0.1 to 1 dB rms. Half of the scenes have a mover."""
    scene = _plain(rng, 3, number % 2)
    frames, walk = packets(scene, rng, 4, snr_db=30), noise(rng, (64,)).cumsum()
    walk = np.convolve(walk - walk.mean(), np.hanning(rng.integers(3, 20)), "same")
    wander = np.exp(10 ** rng.uniform(-1, 0) / 8.686 * walk / walk.std())
    frames.arrays()["s_symbols"][:, :, 1] *= wander[:, None, None]
    return Trial(frames, scene)


def _coupling(rng: np.random.Generator, _: int) -> Trial:
    """Neighbouring elements are coupled by -20 dB, and were calibrated at broadside."""
    scene, elements = Scene.of(rng.uniform(-55, 55)), rng.choice([6, 8])
    frames = packets(scene, rng, elements, 1e-3 * np.arange(10), 25)
    coupling = np.eye(elements) + 0.1 * (np.eye(elements, k=1) + np.eye(elements, k=-1))
    coupling /= coupling.sum(axis=1, keepdims=True)
    return Trial(replace(frames, s_symbols=coupling @ frames.arrays()["s_symbols"]), scene)


def _hum(rng: np.random.Generator, number: int) -> Trial:
    """One chain's gain swings by up to 0.5 dB. Half of the scenes have a mover."""
    scene = _plain(rng, 1, number % 2)
    frames = packets(scene, rng, 4, snr_db=30)
    swing = rng.uniform(0.01, 0.06) * np.sin(2 * np.pi * rng.uniform(0.05, 0.4) * np.arange(64))
    frames.arrays()["s_symbols"][:, :, 1] *= 1 + swing[:, None, None]
    return Trial(frames, scene)


def _faults(rng: np.random.Generator, _: int) -> Trial:
    """A chain steps by 6 dB in a fifth of the packets, and three packets are damaged."""
    scene = _plain(rng, 2, 1)
    scene.power_db[2] -= 10
    symbols = (frames := packets(scene, rng, 4, snr_db=30)).arrays()["s_symbols"]
    symbols[rng.random(64) < 0.2, :, 1] *= 2
    symbols[rng.choice(64, 3), :, 0, :16] *= 3 * np.exp(2j * np.pi * rng.random((3, 1, 16)))
    return Trial(frames, scene)


def _quarter_turns(rng: np.random.Generator, _: int) -> Trial:
    """Each antenna jumps by quarter turns in every packet."""
    scene = _plain(rng, 2, 1)
    scene.power_db[2] -= 10
    frames = packets(scene, rng, 3, snr_db=30)
    frames.arrays()["s_symbols"][:] *= 1j ** rng.integers(4, size=(64, 1, 3, 1))
    return Trial(frames, scene)


def _flicker(rng: np.random.Generator, number: int) -> Trial:
    """A lamp modulates its echo at twice the mains frequency. Half of the scenes have a mover."""
    scene, mains_hz = _plain(rng, 2, number % 2), rng.choice([50, 60]) * rng.uniform(0.995, 1.005)
    lamp = drawn(rng, 1, [-60, 2 * mains_hz, 5e-9, -44], [60, 2 * mains_hz, 100e-9, -32])
    mirror = replace(lamp, doppler_hz=-lamp.doppler_hz, power_db=lamp.power_db - rng.uniform(0, 8))
    return Trial(packets(joined(scene, lamp, mirror), rng, 4, snr_db=30), scene)


def _two_movers(rng: np.random.Generator, _: int) -> Trial:
    scene = _plain(rng, 2, 2)
    scene.power_db[1:] -= 4
    return Trial(packets(scene, rng, 2, 1e-3 * np.arange(100), rng.uniform(5, 30)), scene)


def _with_fixed_beams(draw: Draw, rng: np.random.Generator, number: int) -> Trial:
    trial = draw(rng, number)
    return replace(trial, frames=fixed_beams(trial.frames))


def _halves(
    apart_m: float, dwells: bool, chain_deg: float, rng: np.random.Generator, _: int
) -> Trial:
    scene = random_scene(rng, 2, 1)
    scene.aoa_deg[:] *= 0.7
    return Trial(halves(scene, rng, apart_m, dwells, rng.uniform(0, 1), chain_deg), scene)


def _stale_halves(rng: np.random.Generator, number: int) -> Trial:
    """The phase between two adjacent halves has changed, and the frames do not say so."""
    trial = _halves(0.02, bool(number % 2), 180, rng, number)
    return replace(trial, frames=replace(trial.frames, chain_error_deg=None))


def _slow_in_dwells(rng: np.random.Generator, _: int) -> Trial:
    """The mover hardly turns within a dwell, and the dwells share no clock."""
    scene = _plain(rng, 2, 1)
    scene.doppler_hz[2] = rng.uniform(8, 30)
    frames = halves(scene, rng, 0.02, dwells=True, error_deg=1)
    return Trial(replace(frames, c_burst=np.arange(128) // 16), scene)


_BY_DOPPLER = partial(judges.movers, tolerance=(np.inf, 10.0, np.inf))
_ON_ITS_LOBE = partial(judges.few_paths, tolerance=(1.0, 10.0, 3e-9))
CASES = (
    Case("Packets: clutter", _clutter, judges.movers),
    Case("Packets: clutter over the LoS", _deep_clutter, _BY_DOPPLER),
    Case("Packets: echo over the LoS", _strong_echo, judges.few_paths),
    Case("Packets: changing Doppler", _changing_doppler, judges.few_paths),
    Case("Packets: two movers at one place", _one_place, judges.few_paths),
    Case("Packets: spur", _spur, judges.few_paths),
    Case("Packets: endfire", _endfire, partial(judges.movers, tolerance=(15.0, 10.0, 3e-9))),
    Case(
        "Packets: Intel 5300, long delays", _intel_5300, partial(judges.few_paths, tolerance=_WIFI)
    ),
    Case("Packets: Intel 5300, room", _intel_room, partial(judges.movers, tolerance=_WIFI)),
    Case("Packets: surveyed source", _surveyed, judges.direction),
    Case("Packets: bursts", _bursts, judges.movers),
    Case("Packets: two streams", _two_streams, judges.few_paths),
    Case("Packets: drift", _drift, judges.movers),
    Case("Packets: hum", _hum, judges.movers),
    Case("Packets: coupling", _coupling, judges.few_paths),
    Case("Packets: gain steps and damage", _faults, judges.few_paths),
    Case("Packets: quarter turns", _quarter_turns, judges.movers),
    Case("Packets: flicker", _flicker, judges.movers),
    *(
        Case(f"Fixed beams: {name}", partial(_with_fixed_beams, draw), _BY_DOPPLER)
        for name, draw in {
            "two movers": _two_movers,
            "clutter over the LoS": _deep_clutter,
            "changing Doppler": _changing_doppler,
            "two streams": _two_streams,
            "drift": _drift,
            "hum": _hum,
            "gain steps and damage": _faults,
            "flicker": _flicker,
        }.items()
    ),
    Case("Split: 28 wavelengths apart", partial(_halves, 0.3, False, 0), _ON_ITS_LOBE),
    Case("Split: unknown phase, slots", partial(_halves, 0.12, False, 180), _ON_ITS_LOBE),
    Case("Split: unknown phase, dwells", partial(_halves, 0.12, True, 180), _ON_ITS_LOBE),
    Case("Split: slow mover in dwells", _slow_in_dwells, judges.few_paths),
    Case("Split: phase changed since the calibration", _stale_halves, judges.few_paths),
)
