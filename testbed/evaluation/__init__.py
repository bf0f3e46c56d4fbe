"""Scoring stored inputs. Unlike ``analysis``, it may see an emulated scene."""

from isac.testbed.evaluation.reference import Reference, Rules, reference
from isac.testbed.evaluation.trial import Trial, score_run, slim
from isac.testbed.evaluation.truths import truth_of

__all__ = ["Reference", "Rules", "Trial", "reference", "score_run", "slim", "truth_of"]
