"""What a record says about the health of its array, for someone who reads only one line."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from isac.calibration import acceptance
from isac.calibration.record import validity
from isac.calibration.record.calibration import Calibration


@dataclass(frozen=True)
class Health:
    """``headline`` names every faulty part. Each of ``reasons`` says how bad, and what to check."""

    level: Literal["good", "caution", "bad"]
    headline: str
    reasons: tuple[str, ...]


@dataclass(frozen=True)
class _Fault:
    name: str
    reason: str
    serious: bool = False


def judge(record: Calibration) -> Health:
    faults = [*_elements(record), *_chains(record), *_measurement(record)]
    if not faults:
        reason = (
            f"Every element is within {-acceptance.WEAK_DB:g} dB of its chain's better elements, "
            "and so are the two chains of each other."
        )
        return Health("good", "No element or chain is weak", (reason,))
    headline = "; ".join(fault.name for fault in faults)
    return Health(
        "bad" if any(fault.serious for fault in faults) else "caution",
        headline[0].upper() + headline[1:],
        tuple(fault.reason for fault in faults),
    )


def weak_elements(record: Calibration) -> dict[tuple[int, int], float]:
    """By chain and element number, the decibels by which a working element is too low."""
    size = np.abs(record.response)
    below = size / _better_elements(record)[:, None]
    weak = (size > 0) & (below < 10 ** (acceptance.WEAK_DB / 20))
    return {(c, n + 1): float(-20 * np.log10(below[c, n])) for c, n in np.argwhere(weak).tolist()}


def _better_elements(record: Calibration) -> NDArray[np.float64]:
    """The amplitude of each chain's upper quartile, which a few weak elements do not lower."""
    return np.array([np.quantile(row[row > 0], 0.75) for row in np.abs(record.response)])


def _elements(record: Calibration) -> Iterator[_Fault]:
    if dead := record.dead_elements:
        name = f"{_subject(dead)} dead"
        advice = "Dead elements are switched off in every beam, which raises the sidelobes."
        yield _Fault(name, f"{name.capitalize()}. {advice}", serious=True)
    weak: dict[int, float] = {}
    for (_, number), low_db in weak_elements(record).items():
        weak[number] = max(low_db, weak.get(number, 0))
    if numbers := sorted(weak):
        levels = _listed([f"{weak[number]:.0f} dB" for number in numbers])
        yield _Fault(
            f"{_subject(numbers)} weak",
            f"{_subject(numbers).capitalize()} {levels} below the better elements of the same "
            "chain. The record corrects this by attenuating the others, which costs SNR. Check "
            "the connectors, and what is in front of the array.",
        )


def _chains(record: Calibration) -> Iterator[_Fault]:
    better = _better_elements(record)
    low_db, chain = 20 * np.log10(better.min() / better.max()), better.argmin()
    if low_db < acceptance.WEAK_DB:
        yield _Fault(
            f"chain {chain} is weak",
            f"Chain {chain} is {-low_db:.0f} dB below chain {1 - chain}. The record corrects the "
            "level, but not the loss of SNR. Check its cable, its supply and its receiver channel.",
            serious=low_db < acceptance.DEAD_ELEMENT_DB,
        )
    delay_s, rate_hz = record.chain_delay_s, record.conditions.sample_rate_hz
    if rate_hz and abs(delay_s) * rate_hz > acceptance.LATE_CHAIN_SAMPLES:
        yield _Fault(
            f"chain {int(delay_s > 0)} is late",
            f"Chain {int(delay_s > 0)} is {abs(delay_s) * 1e9:.0f} ns later than the other. The "
            "record corrects this, but it leaves less of the cyclic prefix for echoes. Check the "
            "cables, and that the receiver's channels start together.",
        )


def _measurement(record: Calibration) -> Iterator[_Fault]:
    held = record.conditions
    elsewhere = validity.other_carrier(held, None, held.carrier_hz) if held.carrier_hz else ()
    for name, warnings in (
        ("the tone was not on the bench's carrier", elsewhere),
        ("echoes limit the accuracy", validity.echoes(record.method, record.echo_error_deg)),
        ("the turntable was not at 0°", validity.turned(record.turntable_deg)),
    ):
        yield from (_Fault(name, f"{text[0].upper()}{text[1:]}.") for text in warnings)


def _subject(numbers: Sequence[int]) -> str:
    listed = _listed([str(number) for number in numbers])
    return f"element {listed} is" if len(numbers) == 1 else f"elements {listed} are"


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
