"""Two BBoxes in their fast mode, stepped by the sequencer on a USRP's triggers."""

from itertools import islice

import numpy as np
import pytest

from isac.drivers import Burst, Program, Slot, SlotCountError, dwells
from isac.drivers.emulator.usrp.faults import UsrpFault
from isac.drivers.tmytek.fast import BBoxRecall
from tests.drivers.tmytek.test_bbox import random_beams
from tests.drivers.uhd.rig import opened, tone

PERIOD, SLOT = 110_592, 512
TURNS = np.array([0, 0.25, 0.5, 0.75])


@pytest.fixture(scope="module")
def _fast():
    with opened(array="fast") as kit_and_bench:
        yield kit_and_bench


@pytest.fixture
def fast(_fast):
    kit, bench = _fast
    with bench.transmitting(tone(5)):
        yield kit, bench
    kit.faults.clear()


def turning(bench, frames=10):
    """In each slot of a frame, chain 1's phase is a quarter turn further."""
    weights = np.ones((4, 2, 8), dtype=complex)
    weights[:, 1] = np.exp(-2j * np.pi * TURNS)[:, None]
    burst = Burst(4 * SLOT, tuple(Slot(n * SLOT, n) for n in range(4)), PERIOD, PERIOD)
    return Program(bench.array.spec.encode(weights), (burst,) * frames)


def worst_error_deg(bench, captures):
    settled = bench.receiver.spec.samples(bench.array.spec.settling_s)
    slots = np.stack([capture.signal(1).reshape(2, 4, SLOT)[..., settled:] for capture in captures])
    ratios = (slots[:, 1] * slots[:, 0].conj()).sum(axis=-1) * np.exp(-2j * np.pi * TURNS)
    return np.abs(np.angle(ratios / ratios[0, 0], deg=True)).max()


def test_the_words_are_those_of_the_vendors_example():
    assert BBoxRecall().recall(20 - 1) == (0x1513, 0x1C13)


def test_each_stored_beam_is_the_one_that_its_codes_stand_for(fast):
    kit, bench = fast
    spec = bench.array.spec
    program = dwells(spec.encode(random_beams(64)), 16)
    applied = [kit.panel.switches((), 0, 0)[0].weights for _ in bench.play(program)]
    assert np.abs(applied - spec.weights(program.table)).max() < 0.004


def test_a_program_repeats_with_no_pause_and_every_slot_has_its_beam(fast):
    kit, bench = fast
    with bench.repeating(turning(bench)) as passes:
        captures = [capture for each in islice(passes, 5) for capture in each]
    assert set(np.diff([capture.start for capture in captures])) == {PERIOD}
    assert worst_error_deg(bench, captures) < 3
    assert not kit.usrp.queues.busy


def test_a_table_is_uploaded_again_only_if_a_unit_has_lost_it(fast):
    kit, bench = fast
    table, times_s = turning(bench).table, []
    for restarted in (False, False, True):
        if restarted:
            kit.panel.boxes[1].setFastParallelMode(False)
        bench.array.load(table)
        times_s.append(kit.usrp.queues.now_s)
    assert np.diff(times_s) == pytest.approx([0, 0.5])


@pytest.mark.parametrize("fault", [UsrpFault.SLOW_HOST, UsrpFault.PACKET_LOSS, UsrpFault.UNDERFLOW])
def test_a_fault_costs_its_pass_and_the_program_can_start_again(fast, fault):
    kit, bench = fast
    with bench.repeating(turning(bench)) as passes:
        next(passes)
        kit.faults.add(fault)
        with pytest.raises(SlotCountError):
            list(islice(passes, 40))
    kit.faults.clear()
    with bench.repeating(turning(bench)) as passes:
        assert worst_error_deg(bench, next(passes) + next(passes)) < 3
