"""Running a program on an array and a receiver: once, or again and again until it is stopped."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from itertools import count
from typing import TypeAlias

from isac.drivers.interface.grid import passes_on
from isac.drivers.interface.program import (
    Burst,
    Grid,
    Program,
    batches,
    check_program,
    joined,
    unbroken,
)
from isac.drivers.interface.protocols import Array, Capture, Looping, Queuing, Receiver, Streaming
from isac.drivers.support.errors import DeviceError

Groups: TypeAlias = Sequence[Sequence[Burst]]
Passes: TypeAlias = Iterator[Sequence[Capture]]
"""For each pass through a program that repeats, the captures of all its bursts."""


def play(program: Program, array: Array, receiver: Receiver) -> Iterator[Capture]:
    """Check the program, then yield one capture for each burst whose slots are confirmed."""
    groups = _prepared(program, array, receiver)
    yield from _run(groups, groups, array, receiver)


@contextmanager
def repeating(
    program: Program, array: Array, receiver: Receiver, grid: Grid | None = None
) -> Iterator[Passes]:
    """Prepare the program as the block begins, run it as its passes are read, and then stop it.

    The table is loaded once on every bench. An array that can loop is also armed only once, and a
    receiver that can stream then leaves no pause between the passes.
    """
    groups = _prepared(program, array, receiver)
    if not (isinstance(array, Looping) and len(groups) == 1 and groups[0][0].trigger_period):
        yield _passes(groups, grid, lambda timed: _run(groups, timed, array, receiver))
        return
    (bursts,) = groups
    with _looping(array, joined(bursts)), ExitStack() as stack:
        if isinstance(receiver, Streaming) and unbroken(bursts):
            stream = receiver.stream(bursts, grid)
            yield _confirmed(stack.enter_context(stream), array)
        else:
            yield _passes(groups, grid, lambda timed: _looped(timed[0], array, receiver))


def _prepared(program: Program, array: Array, receiver: Receiver) -> list[list[Burst]]:
    """Load the table, and return the bursts in groups for which the array is armed once."""
    check_program(program, array.spec, receiver.spec)
    array.load(program.table)
    if isinstance(receiver, Queuing):
        return list(batches(program, array.spec, receiver.spec))
    return [[burst] for burst in program.bursts]


def _passes(
    groups: Groups, grid: Grid | None, run: Callable[[Groups], Iterable[Capture]]
) -> Passes:
    """Pass after pass, with a pause between them. ``run`` is given the bursts as they are timed."""
    if grid is None:
        return ([_kept(capture) for capture in run(groups)] for _ in count())

    def capture(afters: Sequence[int]) -> list[Capture]:
        each = iter(afters)
        timed = [[replace(burst, after=next(each)) for burst in bursts] for bursts in groups]
        return [_kept(capture) for capture in run(timed)]

    return passes_on(grid, sum(map(len, groups)), capture)


def _run(groups: Groups, timed: Groups, array: Array, receiver: Receiver) -> Iterator[Capture]:
    """The array times its slots from each trigger, so it is not told where a grid moves them."""
    for armed, bursts in zip(groups, timed, strict=True):
        array.arm(joined(armed))
        captures = _capture(bursts, receiver)
        array.confirm()
        yield from captures


def _looped(bursts: Sequence[Burst], array: Looping, receiver: Receiver) -> Sequence[Capture]:
    captures = _capture(bursts, receiver)
    array.confirm_pass(paused=True)
    return captures


def _capture(bursts: Sequence[Burst], receiver: Receiver) -> Sequence[Capture]:
    if isinstance(receiver, Queuing):
        return receiver.capture_train(bursts)
    return [receiver.capture(burst) for burst in bursts]


@contextmanager
def _looping(array: Looping, burst: Burst) -> Iterator[None]:
    """A failure to stop the loop does not hide why the block ended."""
    array.arm(burst)
    try:
        yield
    except BaseException:
        with suppress(DeviceError):
            array.stop_loop()
        raise
    array.stop_loop()


def _confirmed(passes: Passes, array: Looping) -> Passes:
    for captures in passes:
        array.confirm_pass(paused=False)
        yield [_kept(capture) for capture in captures]


def _kept(capture: Capture) -> Capture:
    """With samples of its own, since a driver may use its buffer again for the next burst."""
    return Capture(capture.samples.copy(), capture.start, capture.exact, capture.overflow)
