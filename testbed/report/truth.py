"""An emulated scene beside its estimate."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from isac.drivers.emulator import Scene
from isac.drivers.emulator.physics.room import Room
from isac.testbed.dsp.base import Real
from isac.testbed.formats.results import Result
from isac.testbed.report.page import Table
from isac.testbed.report.style import KIND_NAMES
from isac.testbed.report.tables import UNKNOWN, quantity

_COLUMNS = (
    *("Path", "True °", "Found °", "True Hz", "Found Hz"),
    *("True ns", "Found ns", "True dB", "Found dB"),
)
_DECIMALS = (2, 2, 2, 1)
MOST_MISSED = 12
MOST_ECHOES = 6

# Errors in angle, Doppler and delay that make an estimate another path's, if it has all of them.
WRONG = np.array([5.0, 30.0, 10.0])


def true_paths(scene: Scene, result: Result) -> Real:
    """The listed or traced paths midway through the result, but for those from behind the array.

    The rows hold angle, Doppler, delay in ns and power.
    """
    if scene.traced_paths:
        time_s, steps = scene.traced_paths.steps()
        rows = steps[abs(time_s - result.time_s).argmin()][:, :4]
    else:
        listed = [
            (
                path.aoa_deg + path.aoa_rate_deg_s * result.time_s,
                path.doppler_hz + path.doppler_rate_hz_s * result.time_s,
                path.delay_s,
                path.power_db,
            )
            for path in scene.path
        ]
        rows = np.array(listed).reshape(-1, 4)
    paths = rows * [1, 1, 1e9, 1]
    paths[:, 1:] -= paths[:1, 1:].copy()
    paths[:, 0] = (paths[:, 0] - (result.turntable_deg or 0.0) + 180) % 360 - 180
    return np.asarray(paths[abs(paths[:, 0]) <= 90])


def found_paths(result: Result) -> Real:
    """The estimates, in rows like those of ``true_paths``. What is unknown is NaN."""
    found = [(p.aoa_deg, p.doppler_hz, p.delay_s, p.power_db) for p in result.paths]
    return np.asarray(np.array(found, dtype=float).reshape(-1, 4) * [1, 1, 1e9, 1])


def errors_between(estimates: Real, truth: Real, result: Result) -> Real:
    """How far apart in angle, Doppler and delay, aliasing aside: ``(estimates, true paths, 3)``."""
    return np.abs(_less(estimates[:, None], truth, result))


def path_errors(scene: Scene, result: Result, seed: int) -> tuple[Real, int | None]:
    """Each estimate less its true path, and how many true paths were missed.

    The rows hold degrees, hertz and nanoseconds, aliasing aside, or NaN for an estimate that
    matches no path. In a room, whose paths are hundreds, the missed ones are not counted.
    """
    estimates, room = found_paths(result), scene.furnished(seed)
    truth = _room_paths(room, result)[1] if room else true_paths(scene, result)
    matched = (_match_wholly if room else match)(estimates, truth, result)
    errors = np.full((len(estimates), 3), np.nan)
    for found, true in matched.items():
        errors[found] = _less(estimates[found], truth[true], result)
    return errors, None if room else len(truth) - len(matched)


def truth_table(scene: Scene, result: Result) -> Table:
    """A row for each estimate, and then one for each of the strongest paths that were missed."""
    truth = true_paths(scene, result)
    estimates = found_paths(result)
    matched = match(estimates, truth, result)
    nothing = np.full(4, np.nan)
    rows = [
        _row(KIND_NAMES[path.kind], truth[matched[number]], estimate)
        if number in matched
        else _row("not in the scene", nothing, estimate)
        for number, (path, estimate) in enumerate(zip(result.paths, estimates, strict=True))
    ]
    missed = [number for number in np.argsort(-truth[:, 3]) if number not in matched.values()]
    rows += [_row("missed", truth[number], nothing) for number in missed[:MOST_MISSED]]
    if more := missed[MOST_MISSED:]:
        rows.append(_row(f"{len(more)} weaker ones missed", nothing, nothing))
    return Table(_COLUMNS, rows)


def room_truth_table(room: Room, result: Result) -> Table:
    """The LoS, each person's trunk and the strongest echoes, each beside its estimate if any."""
    (names, truth), estimates = _room_paths(room, result), found_paths(result)
    matched = _match_wholly(estimates, truth, result)
    found = {true: estimates[number] for number, true in matched.items()}
    nothing = np.full(4, np.nan)
    rows = [_row(name, truth[n], found.get(n, nothing)) for n, name in enumerate(names)]
    return Table(_COLUMNS, rows)


def _room_paths(room: Room, result: Result) -> tuple[list[str], Real]:
    """Among a room's hundreds of paths, some path lies near any estimate. So only a few count."""
    every = room.table(result.time_s, result.carrier_hz, result.turntable_deg or 0.0)
    every = every[:, :4] * [1, 1, 1e9, 1] - [0, 0, 0, every[0, 3]]
    by_power = 1 + np.argsort(-every[1 : len(room.static.gain), 3])
    echoes = by_power[abs(every[by_power, 0]) <= 90][:MOST_ECHOES]
    trunks = room.trunk_rows
    names = ["LoS", *(f"person {n + 1}" for n in range(len(trunks))), *["echo"] * len(echoes)]
    return names, every[[0, *trunks, *echoes]]


def _match_wholly(estimates: Real, truth: Real, result: Result) -> dict[int, int]:
    """As ``match``, but an estimate must agree with its true path in all that it knows."""
    wrongness = np.nan_to_num(errors_between(estimates, truth, result) / WRONG)
    agrees = wrongness.max(axis=-1) < 1
    pairs = zip(*linear_sum_assignment(np.where(agrees, wrongness.sum(axis=-1), 1e3)), strict=True)
    return {int(found): int(true) for found, true in pairs if agrees[found, true]}


def _less(estimates: Real, truth: Real, result: Result) -> Real:
    errors = estimates[..., :3] - truth[..., :3]
    alias_hz, alias_s = result.estimate.doppler_alias_hz, result.estimate.delay_alias_s
    for column, period in ((1, alias_hz), (2, alias_s and alias_s * 1e9)):
        if period:
            errors[..., column] -= period * np.round(errors[..., column] / period)
    return errors


def match(estimates: Real, truth: Real, result: Result) -> dict[int, int]:
    """Each estimate's true path, one to one."""
    wrongness = np.fmin(errors_between(estimates, truth, result) / WRONG, 1)
    pairs = zip(*linear_sum_assignment(wrongness.sum(axis=-1)), strict=True)
    return {int(found): int(true) for found, true in pairs if wrongness[found, true].min() < 1}


def _row(name: str, true: Real, found: Real) -> tuple[str, ...]:
    cells = [
        UNKNOWN if np.isnan(value) else quantity(float(value), decimals=decimals)
        for *pair, decimals in zip(true, found, _DECIMALS, strict=True)
        for value in pair
    ]
    return (name, *cells)
