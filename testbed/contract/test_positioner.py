"""A turntable goes where it is sent, and the array on it sees the source move the other way."""

from collections.abc import Iterator

import numpy as np
import pytest

from isac.drivers import Bench, Positioner, ScheduleError
from isac.drivers.interface.array import LIGHT_M_S
from isac.testbed.contract.probe import Probe, Reception, working

pytestmark = pytest.mark.isac_needs("turntable")

_TURN_DEG = 20.0
_TOLERANCE_DEG = 2.0


@pytest.fixture
def table(bench: Bench) -> Iterator[Positioner]:
    """The turntable, which is put back afterwards."""
    assert bench.positioner
    home_deg = bench.positioner.angle()
    yield bench.positioner
    bench.positioner.move(float(np.clip(home_deg, *bench.positioner.travel_deg)))


def _nearby_deg(table: Positioner) -> float:
    """An angle a little way off, on the side that has more room."""
    (lowest, highest), here = table.travel_deg, table.angle()
    turn_deg = _TURN_DEG if highest - here >= here - lowest else -_TURN_DEG
    return float(np.clip(here + turn_deg, lowest, highest))


def test_a_move_returns_once_it_has_arrived(table: Positioner) -> None:
    target_deg = _nearby_deg(table)
    assert table.move(target_deg) == pytest.approx(target_deg, abs=_TOLERANCE_DEG)
    assert table.angle() == pytest.approx(target_deg, abs=_TOLERANCE_DEG)


def test_stop_may_be_repeated_and_moves_nothing(table: Positioner) -> None:
    before_deg = table.angle()
    table.stop()
    table.stop()
    assert table.angle() == pytest.approx(before_deg, abs=_TOLERANCE_DEG)


def test_an_angle_beyond_the_travel_is_a_named_error(table: Positioner) -> None:
    before_deg, (lowest, highest) = table.angle(), table.travel_deg
    # Only just beyond, in case the driver does go there.
    for angle_deg in (lowest - 0.5, highest + 0.5):
        with pytest.raises(ScheduleError):
            table.move(angle_deg)
    assert table.angle() == pytest.approx(before_deg, abs=_TOLERANCE_DEG)


def test_turning_tilts_the_wavefront_across_the_elements(
    probe: Probe, source: Reception, table: Positioner
) -> None:
    """Element errors cancel between the two angles, so this needs no calibration and no truth.

    A turn by δ adds ``2π x (sin θ - sin(θ - δ)) / λ`` to the phase of the element at ``x``.
    """
    before, start_deg = source.response[1], table.angle()
    turn = np.radians(table.move(_nearby_deg(table)) - start_deg)
    change = probe.elements(source.beam, 1, probe.halves[1]) * before.conj()
    alive = working(before)
    wavelengths = np.array(probe.array.element_m)[alive] * probe.bench.carrier_hz / LIGHT_M_S
    shares = np.linspace(-1.5, 1.5, 61)
    tilts = np.exp(-2j * np.pi * np.outer(shares * turn, wavelengths))
    fit = np.abs(tilts @ change[alive]) / np.abs(change[alive]).sum()
    assert fit.max() > 0.75, "the phases changed out of step with the elements' positions"
    assert shares[fit.argmax()] > 0.2, (
        "the source did not move against the turn; the elements are in reverse order, "
        "or the turntable needs `reverse`"
    )
