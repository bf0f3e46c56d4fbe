"""An array applies the beam that it says it applies, and does so before the next capture."""

import numpy as np
import pytest

from isac.drivers import OFF, Burst, Codes, Program, Slot
from isac.drivers.emulator import Scene
from isac.drivers.interface.array import LIGHT_M_S
from isac.testbed.contract.probe import (
    BEAM_TOLERANCE_DEG,
    NOISE_COHERENCE,
    SAMPLES,
    Probe,
    Reception,
    apart_deg,
    correlation,
    power,
    with_gain,
    working,
)

ELEMENT_TOLERANCE_DEG = 40
GAIN_TOLERANCE_DB = 3
OFF_DB = -25

both_chains = pytest.mark.parametrize("chain", [0, 1], ids=["chain0", "chain1"])


def test_codes_give_the_wanted_weights_to_half_a_step(probe: Probe) -> None:
    array = probe.array
    turns = np.random.default_rng(0).random((8, 2, array.elements))
    wanted = np.exp(2j * np.pi * turns) * array.wired
    applied = array.weights(array.encode(wanted))
    assert max(array.gain_law) <= 1, "gain_law holds amplitudes, the highest at most 1"
    assert array.gain_law == tuple(sorted(array.gain_law)), "gain_law rises with the code"
    assert min(array.gain_law) > 0, "no gain code is silent: that is what OFF is for"
    assert np.abs(applied) == pytest.approx(np.abs(wanted) * max(array.gain_law))
    assert apart_deg(applied, wanted)[:, array.wired].max() <= 180 / array.phase_steps + 1e-6


@both_chains
def test_a_new_phase_shows_in_the_very_next_capture(
    probe: Probe, source: Reception, chain: int
) -> None:
    turns = [0, 0.25, 0.75, 0.5, 0]
    beams, factors = zip(*(probe.turned(source.beam, chain, t) for t in turns), strict=True)
    measured = correlation(probe.listen(beams), chain)
    turned_deg = np.angle(measured / measured[0], deg=True).round()
    assert apart_deg(measured / measured[0], np.array(factors)).max() < BEAM_TOLERANCE_DEG, (
        f"codes for {np.angle(factors, deg=True).round()}° gave {turned_deg}°; opposite signs "
        "mean a mirrored spectrum or swapped chains, and a lag of one means queued buffers"
    )


def test_a_new_table_replaces_the_old_one(probe: Probe, source: Reception) -> None:
    flipped, factor = probe.turned(source.beam, 1, 0.5)
    before, after = (correlation(probe.listen([beam])[0], 1) for beam in (source.beam, flipped))
    assert apart_deg(after / before, factor) < BEAM_TOLERANCE_DEG, "entry 0 kept its old beam"


def test_the_last_entry_of_a_full_table_is_reached(probe: Probe, source: Reception) -> None:
    last = min(probe.array.table_size, 1024) - 1
    if not last:
        pytest.skip("the table has one entry")
    flipped, factor = probe.turned(source.beam, 1, 0.5)
    bursts = tuple(Burst(SAMPLES, (Slot(0, entry),)) for entry in (last - 1, last, 0))
    captures = probe.bench.play(Program(Codes.join([source.beam] * last + [flipped]), bursts))
    measured = correlation(np.array([probe.signal(capture) for capture in captures]), 1)
    assert apart_deg(measured / measured[0], np.array([1, factor, 1])).max() < BEAM_TOLERANCE_DEG


@both_chains
def test_off_silences_its_own_chain(probe: Probe, source: Reception, chain: int) -> None:
    heard = probe.listen([source.beam, with_gain(source.beam, chain, OFF)])
    on, off = power(heard)
    assert off[chain] / on[chain] < 0.8 * off[1 - chain] / on[1 - chain], (
        f"with chain {chain} OFF, channel {chain} is no quieter; are the chains swapped?"
    )
    with_source, left = np.abs(correlation(heard, chain))
    noise = NOISE_COHERENCE * np.sqrt(off.prod())
    assert left <= with_source * 10 ** (OFF_DB / 20) + noise, (
        f"OFF is only {20 * np.log10(with_source / left):.0f} dB down; "
        "power the elements down, since the lowest gain is not silent"
    )


@pytest.mark.isac_needs("gain_control")
@both_chains
def test_gain_follows_the_gain_law(probe: Probe, source: Reception, chain: int) -> None:
    law_db = 20 * np.log10(np.array(probe.array.gain_law) / max(probe.array.gain_law))
    codes = [int(np.abs(law_db - level_db).argmin()) for level_db in (0, -6, -12)]
    heard = probe.listen([with_gain(source.beam, chain, code) for code in codes])
    amplitude = np.abs(correlation(heard, chain)) / power(heard)[:, 1 - chain]
    measured_db = 20 * np.log10(amplitude / amplitude[0])
    assert measured_db == pytest.approx(law_db[codes], abs=GAIN_TOLERANCE_DB), (
        f"gain codes {codes} stand for {law_db[codes].round(1)} dB and gave {measured_db.round(1)}"
    )


@both_chains
def test_each_element_obeys_its_own_phase_code(probe: Probe, source: Reception, chain: int) -> None:
    """An element is flipped while it alone is on, so phase and gain must reach the same one."""
    elements = np.flatnonzero(probe.array.wired[chain])
    alone = [probe.lone(source.beam, chain, int(element)) for element in elements]
    beams = [beam for one in alone for beam in (one, probe.turned(one, chain, 0.5)[0])]
    before, after = correlation(probe.listen(beams), chain).reshape(-1, 2).T
    alive = working(before)
    assert alive.mean() > 0.5, f"elements {elements[~alive] + 1} are silent"
    # Moving reflectors turn a lone element too, so only ask on which side it ended.
    stuck = alive & (apart_deg(after, before) < 90)
    assert not stuck.any(), f"elements {elements[stuck] + 1} did not turn"


@both_chains
def test_elements_are_in_the_order_of_their_positions(
    probe: Probe, source: Reception, truth: Scene | None, chain: int
) -> None:
    if truth is None or not truth.path:
        pytest.skip("the source's angle is unknown; give it with --isac-scene")
    echoes = np.sum([10 ** (path.power_db / 20) for path in truth.relative_paths()[1:]])
    if echoes > 0.5:
        pytest.skip("the scene's echoes hide the line of sight from a lone element")
    turntable_deg = probe.bench.positioner.angle() if probe.bench.positioner else 0
    sine = np.sin(np.radians(truth.path[0].aoa_deg - turntable_deg))
    cycles = np.array(probe.array.element_m) * probe.bench.carrier_hz / LIGHT_M_S * sine
    errors = np.radians(truth.array.element_phase_deg or 0)
    wanted = np.exp(1j * (errors - 2 * np.pi * cycles))
    response = probe.elements(source.beam, chain, probe.array.wired[chain])
    # Each half may have a phase of its own, as the two chips of a board do.
    for half in probe.halves & working(response):
        offset = np.vdot(wanted[half], response[half])
        off_deg = apart_deg(response[half], wanted[half] * offset)
        assert (off_deg < ELEMENT_TOLERANCE_DEG + np.degrees(np.arcsin(echoes))).all(), (
            f"elements {np.flatnonzero(half) + 1} are {off_deg.round()}° from a wave that comes "
            f"from {truth.path[0].aoa_deg:g}°; check their order"
        )
