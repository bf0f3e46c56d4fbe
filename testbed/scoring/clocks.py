"""The offset between the truth's clock and the input's, from the people's motion."""

from collections.abc import Sequence

import numpy as np

from isac.testbed.dsp.base import Real
from isac.testbed.scoring.tracks import GATE_M, places_of
from isac.testbed.scoring.truth import Truth
from isac.testbed.tracking import Update

# A walker covers half the gate in a step of the search.
_STEP_S, _FINE_STEP_S = 0.2, 0.002
_MOST_UPDATES, _MOST_OFFSETS, _CHUNK = 400, 1_000_000, 256
# An offset this far from the best is another answer. It is a rival if it matches nearly as well.
_APART_S, _RIVAL_SHARE = 1.5, 0.85
_LEAST_MATCH = 0.25


def fit_offset_s(updates: Sequence[Update], truth: Truth, gate_m: float = GATE_M) -> float:
    """What to add to the truth's times so that its people lie nearest to the tracks.

    Every offset is tried at which the two overlap. The longer overlap wins where a route repeats.

    Raises:
        ValueError: if no offset matches, or if several do, as they do when nobody moves.
    """
    placed = [update for update in updates if np.isfinite(places_of(update)).any()]
    if len(placed) < 2 or not np.isfinite(truth.span_s).all():
        raise ValueError("that takes tracks with positions, and a truth file with people in it")
    chosen = placed[:: -(-len(placed) // _MOST_UPDATES)]
    time_s = np.array([update.time_s for update in chosen])
    tracks_m = np.full((len(chosen), max(len(update.tracks) for update in chosen), 2), np.nan)
    for row, update in zip(tracks_m, chosen, strict=True):
        row[: len(update.tracks)] = places_of(update)

    def match(offsets_s: Real) -> tuple[Real, Real]:
        """At each offset, how many people are present, and their number weighed by nearness."""
        true_m = truth.places_m(np.ravel(time_s - offsets_s[:, None]))
        true_m = true_m.reshape(len(offsets_s), len(time_s), -1, 1, 2)
        apart_m2 = np.fmin.reduce(np.sum((true_m - tracks_m[:, None]) ** 2, axis=-1), axis=-1)
        nearness = np.fmax(1 - apart_m2 / gate_m**2, 0)
        return np.isfinite(apart_m2).sum(axis=(1, 2)), nearness.sum(axis=(1, 2))

    first_s, last_s = time_s.min() - truth.span_s[1], time_s.max() - truth.span_s[0]
    if last_s - first_s > _MOST_OFFSETS * _STEP_S:
        raise ValueError("the truth is too long to search; cut it to the day of the input")
    offsets_s = np.arange(first_s, last_s, _STEP_S)
    chunks = np.array_split(offsets_s, -(-len(offsets_s) // _CHUNK))
    present, matched = np.concatenate([match(chunk) for chunk in chunks], axis=1)
    best = int(matched.argmax())
    if matched[best] <= _LEAST_MATCH * present.max():
        raise ValueError("no offset brings the people near the tracks; check the truth's axes")
    others = np.where(abs(offsets_s - offsets_s[best]) > _APART_S, matched, 0)
    if others.max() > _RIVAL_SHARE * matched[best]:
        raise ValueError(
            f"{offsets_s[best]:.1f} s and {offsets_s[others.argmax()]:.1f} s fit equally well, "
            "since the motion repeats or is too small"
        )
    fine_s = offsets_s[best] + np.arange(-2 * _STEP_S, 2 * _STEP_S, _FINE_STEP_S)
    present, matched = match(fine_s)
    return float(fine_s[np.argmax(matched / np.maximum(present, 1))])
