"""From one link's frames, of any kind, to snapshots: block by block, or all at once."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from isac.testbed.dsp.base import LIGHT_M_S, FramesError, Mask, Real
from isac.testbed.dsp.frames import Frames
from isac.testbed.frontend import faults
from isac.testbed.frontend.blocks import BLOCK_S
from isac.testbed.frontend.pilots import PilotStream
from isac.testbed.frontend.ratios import RatioStream
from isac.testbed.frontend.subcarriers import screen_subcarriers, with_subcarriers
from isac.testbed.frontend.window import Snapshots

# A window lasts while a path changes by this many wavelengths at 1 m/s, or for one block.
_WINDOW_WAVELENGTHS = 4.5
# Slots further apart than this share no phase, and a walker's Doppler turns between them.
_LONGEST_S_FRAME_S = 200e-6
# Frames further apart than this cannot follow anybody.
_SLOWEST_INTERVAL_S = 0.15
_FEWEST_VALUES = 4


@dataclass(frozen=True)
class Look:
    """What one block showed.

    Attributes:
        windows: the latest frames of each stage, if the block had good ones.
        los_deg: the angle of the LoS, if angles are measured.
        restarted: the channel changed suddenly, and the background was learned anew.
    """

    windows: tuple[Snapshots, ...] = ()
    warnings: tuple[str, ...] = ()
    los_deg: float | None = None
    shadowed: bool = False
    restarted: bool = False


class FrontEnd:
    """The causal form. It uses no frame that comes later than a window.

    Args:
        los_sine: the sine of the angle from which the LoS should come, if that is known.
    """

    def __init__(self, los_sine: float | None = None) -> None:
        self._stages = {name: _Stage(name, los_sine) for name in "sc"}

    def feed(self, block: list[Frames]) -> Look:
        """Each of the frames holds one stage."""
        tally, warnings = faults.Tally(), list[str]()
        windows: dict[str, Snapshots | None] = {}
        for frames in block:
            stage = self._stages["c" if (frames := _steady(frames)).s_symbols is None else "s"]
            windows[stage.name] = stage.feed(frames, tally, warnings) or windows.get(stage.name)
        heard = [stage for stage in self._stages.values() if stage.los_deg is not None]
        latest = max(heard, key=lambda each: each.heard_s + 2 * (each.name == "s"), default=None)
        return Look(
            tuple(window for window in windows.values() if window),
            (*warnings, *faults.sentences(tally)),
            latest.los_deg if latest else None,
            any(s.stream and s.stream.shadowed for s in self._stages.values() if s.name in windows),
            any(stage.restarted and windows.get(stage.name) for stage in heard),
        )


def snapshots(frames: Frames) -> Look:
    """The batch form: one window of all the frames for each stage, against their own mean."""
    masks = {
        stage: np.zeros(len(symbols), bool)
        for stage, symbols in (("s", frames.s_symbols), ("c", frames.c_symbols))
        if symbols is not None
    }
    return FrontEnd().feed(
        [frames.select(**{k: v for k, v in masks.items() if k != stage}) for stage in masks]
    )


class _Stage:
    """Starts a stream once it has enough frames with a signal, and again when it is lost."""

    def __init__(self, name: str, los_sine: float | None) -> None:
        self.name, self._los_sine, self.heard_s = name, los_sine, -np.inf
        self.stream: PilotStream | RatioStream | None = None
        self.los_deg: float | None = None
        self.restarted, self._scale = False, 1.0
        self._waiting: Frames | None = None
        self._subcarrier_hz: Real = np.zeros(0)
        self._filled: Mask = np.zeros(0, bool)

    def feed(self, frames: Frames, tally: faults.Tally, warnings: list[str]) -> Snapshots | None:
        usable = _usable(frames)
        tally[faults.EMPTY] += int(np.count_nonzero(~usable))
        if not usable.any():
            return None
        frames = frames.select(**{self.name: usable})
        stream = self.stream
        same_band = np.array_equal(frames.subcarrier_hz, self._subcarrier_hz)
        fresh = stream is None or stream.lost or not (same_band and stream.suits(frames))
        if fresh:
            self.stream, frames = None, self._with_waiting(frames)
            if self._waiting is not None:
                return None
            self._start(frames, tally, warnings)
        if self.stream is None:
            return None
        window = self.stream.feed(self._scaled(with_subcarriers(frames, self._filled)), tally)
        if window and window.axes.has_angles:
            self.restarted = fresh and self.los_deg is not None
            self.los_deg = math.degrees(math.asin(window.los_sine))
            self.heard_s = float(window.time_s[-1])
        return window

    def _scaled(self, frames: Frames) -> Frames:
        """In single precision, whatever their scale was."""
        key = f"{self.name}_symbols"
        scaled: dict[str, Any] = {
            key: (getattr(frames, key) * self._scale).astype("c8", copy=False)
        }
        return replace(frames, **scaled)

    def _with_waiting(self, frames: Frames) -> Frames:
        """With the frames that were too few to start from. If they still are, they wait."""
        if self._waiting is not None and _shapes(self._waiting) == _shapes(frames):
            joined: dict[str, Any] = {
                key: np.concatenate([getattr(self._waiting, key), getattr(frames, key)])
                for key in _shapes(frames)
            }
            frames = replace(frames, **joined)
        enough = len(getattr(frames, f"{self.name}_symbols")) >= faults.FEWEST_FRAMES
        self._waiting = None if enough else frames
        return frames

    def _start(self, frames: Frames, tally: faults.Tally, warnings: list[str]) -> None:
        _check_pace(frames)
        symbols = frames.arrays()[f"{self.name}_symbols"]
        if symbols[0].size < _FEWEST_VALUES:
            raise FramesError(
                f"subcarrier_hz: a frame of {symbols[0].size} values says nothing once its clock "
                "is removed; give more subcarriers or antennas"
            )
        self._scale = 1 / float(abs(symbols).max())
        screened, notes = screen_subcarriers(self._scaled(frames))
        window_s = max(BLOCK_S, _WINDOW_WAVELENGTHS * LIGHT_M_S / frames.carrier_hz)
        kind = PilotStream if self.name == "s" else RatioStream
        self.stream = kind.start(screened, window_s, self._los_sine)
        if self.stream is None:
            tally[faults.NO_SIGNAL] += len(getattr(frames, f"{self.name}_symbols"))
            return
        warnings += notes
        self._subcarrier_hz = frames.subcarrier_hz
        self._filled = np.isin(frames.subcarrier_hz, screened.subcarrier_hz)


def _shapes(frames: Frames) -> dict[str, tuple[int, ...]]:
    return {k: v.shape[1:] for k, v in frames.arrays().items() if k.startswith(("s_", "c_"))}


def _usable(frames: Frames) -> Mask:
    """A sum is finite only if all its terms are."""
    rows = [getattr(frames, key) for key in _shapes(frames) if key.endswith(("bols", "weights"))]
    with np.errstate(invalid="ignore", over="ignore"):
        sums = [each.sum(axis=tuple(range(1, each.ndim))) for each in rows]
    return np.asarray(np.isfinite(sums).all(axis=0) & (sums[0] != 0))


def _steady(frames: Frames) -> Frames:
    """S-frames whose slots share no clock, or whose beams change, as C-frames of one symbol."""
    symbols, weights, time_s = frames.s_symbols, frames.s_weights, frames.s_time_s
    if symbols is None or weights is None or time_s is None:
        if frames.c_symbols is not None and frames.c_symbols.shape[2] == 1:
            raise FramesError("c_symbols: has one chain; the clocks cancel only between two")
        return frames
    brief = not np.ptp(time_s[0]) > _LONGEST_S_FRAME_S
    if symbols.shape[2] != 2 or (brief and np.array_equal(weights[0], weights[-1])):
        return frames
    return replace(
        frames,
        s_symbols=None,
        s_weights=None,
        s_time_s=None,
        c_symbols=symbols.reshape(-1, 1, *symbols.shape[2:]),
        c_weights=weights.reshape(-1, *weights.shape[2:]),
        c_time_s=time_s.ravel(),
    )


def _check_pace(frames: Frames) -> None:
    key, time_s = "c_time_s", frames.c_time_s
    if frames.s_time_s is not None:
        key = "csi_time_s" if frames.s_time_s.shape[1] == 1 else "s_time_s"
        time_s = frames.s_time_s[:, 0]
    assert time_s is not None
    if (interval_s := float(np.median(np.diff(time_s)))) > _SLOWEST_INTERVAL_S:
        raise FramesError(
            f"{key}: has frames {interval_s:.3g} s apart, which is too slow to follow anybody; "
            "give the times in seconds, not in milliseconds or microseconds"
        )
