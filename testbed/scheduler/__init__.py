"""From a plan to timelines in integer samples, checked against the bench."""

from isac.testbed.scheduler.aim import Aim
from isac.testbed.scheduler.compiling import Schedule, compile_plan
from isac.testbed.scheduler.plan import Plan
from isac.testbed.scheduler.timeline import Span, Stage

__all__ = ["Aim", "Plan", "Schedule", "Span", "Stage", "compile_plan"]
