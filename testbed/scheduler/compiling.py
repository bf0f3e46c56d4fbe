"""From a plan and a waveform of either kind to a schedule."""

from typing import TypeAlias

import numpy as np

from isac.drivers.bench import BenchSpec
from isac.drivers.support.errors import ScheduleError
from isac.testbed.dsp.steering import Manifold, SteeringTable
from isac.testbed.estimator.methods import DEFAULT_METHOD, spec_of
from isac.testbed.nr.gates import gate_of
from isac.testbed.nr.settings import Srs
from isac.testbed.nr.sounding import WALKER_M_S, Sounding
from isac.testbed.scheduler.occasions import SrsSchedule
from isac.testbed.scheduler.plan import Plan
from isac.testbed.scheduler.schedule import OfdmSchedule, compile_ofdm
from isac.testbed.scheduler.waveform import Waveform

Schedule: TypeAlias = OfdmSchedule | SrsSchedule


def compile_plan(
    plan: Plan,
    waveform: Waveform | Srs,
    bench: BenchSpec,
    steering: SteeringTable | None = None,
    tracking: bool = False,
) -> Schedule:
    """Fit the plan to the bench, or raise ScheduleError. Nothing moves.

    The schedule's ``plan`` holds what was chosen for this bench, and is the one to record.
    """
    manifold = Manifold(np.array(bench.array.element_m), bench.carrier_hz, steering)
    if isinstance(waveform, Waveform):
        return compile_ofdm(plan, waveform, bench, manifold, tracking)
    if spec_of(plan.method).needs_sweep:
        raise ScheduleError(
            f"sensing.method: {plan.method} needs the paper's cycle, which a UE does not send; "
            f'use "{DEFAULT_METHOD}"'
        )
    sounding = Sounding(waveform, bench.receiver.sample_rate_hz, bench.carrier_hz)
    schedule = SrsSchedule(bench, sounding, plan.model_copy(update={"repeat": True}), manifold)
    _check_pace(schedule, follows_people=tracking or bool(plan.repeat))
    for ue in sounding.ues:
        gate_of(sounding, ue)
    schedule.preview()
    return schedule


def _check_pace(schedule: SrsSchedule, follows_people: bool) -> None:
    """A stated interval between frames is what is asked. Without one, a walker must not alias."""
    plan, srs = schedule.plan, schedule.waveform.srs
    span = f"{srs.period_s * 1e3:g} ms gives ±{schedule.doppler_span_hz:.4g} Hz of Doppler"
    if "frame_interval_s" in plan.model_fields_set:
        if srs.period_s > plan.frame_interval_s * 1.001:
            raise ScheduleError(
                f"waveform.period_slots: {span}, and is too slow for sensing.frame_interval_s, "
                f"{plan.frame_interval_s * 1e3:g} ms; shorten the period, or lengthen the interval"
            )
    elif follows_people and schedule.alias_free_m_s < WALKER_M_S:
        share = schedule.alias_free_m_s / WALKER_M_S
        raise ScheduleError(
            f"waveform.period_slots: {span}, and is too slow for a walker, who makes up to "
            f"{schedule.doppler_span_hz / share:.0f} Hz; use a period of at most "
            f"{srs.period_s * share * 1e3:.3g} ms or, for slower motion, set "
            f"sensing.frame_interval_s = {srs.period_s:g}"
        )
