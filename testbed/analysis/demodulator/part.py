"""What a receiver hands on."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

from isac.testbed.estimator import Frames
from isac.testbed.formats.link_quality import LinkQuality
from isac.testbed.formats.recording import RecordedStage
from isac.testbed.formats.recording.metadata import BurstRecord
from isac.testbed.nr.events import Events

Decoder: TypeAlias = Callable[[], LinkQuality | None] | None


@dataclass(frozen=True, eq=False)
class Part:
    """Frames of one stage, with the bursts that they come from.

    Attributes:
        events: what a UE did during them.
    """

    frames: Frames
    stage: RecordedStage
    bursts: tuple[BurstRecord, ...]
    _decoder: Decoder = None
    events: Events = field(default_factory=Events)

    @cached_property
    def link(self) -> LinkQuality | None:
        """The payload's quality. Sensing does not need it, so it is decoded only when asked for."""
        return self._decoder() if self._decoder else None
