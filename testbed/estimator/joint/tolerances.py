"""The tolerances by which the joint estimator decides, and the limits on its work.

Each has its unit and reason. A cell is the resolution along an axis: one over the aperture, the
duration or the bandwidth. A cost is a negative log-likelihood. Levels in dB are powers. The anchor
is the first path, against which the clocks are measured.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tolerances:
    # Detection.

    false_alarm: float = 1e-3
    """The chance that one search of the measured floor yields a path."""
    grid_loss: float = 0.4
    """The least share of a peak's height that the search grid shows."""
    static_correlation: float = 0.25
    """Between two S-frames. With more, the static channel outweighs noise and movers, and the
    clocks are measured against it."""
    dominant_db: float = -17.0
    """Under the anchor. A stronger path bends a ratio, so it is fitted before the background. A
    weaker one may be an artefact."""
    own_lobe_factor: float = 1.4
    """Times the score at a near alias in delay: a path has 1.9, and a blend of echoes less."""
    array_error_db: float = -28.0
    """Under its parent: the artefact, at its delay and Doppler, of 2° of error on each element."""
    dynamic_range_db: float = -46.0
    """Under its parent: what quantisation, phase noise and spurs leave anywhere."""
    mirror_db: float = -13.0
    """Under the anchor. In a ratio a weaker path mirrors the others only in proportion."""
    static_preference: float = 0.93
    """Of the best score. A sweep repeats a static path at its rate, and a phase for each dwell fits
    it too, so a near tie is static."""
    fading_share: float = 0.6
    """Of its magnitude: how far a real path may fade between the S-frames and the C-frames."""

    # Fitting.

    converged_cost: float = 0.03
    """A step that gains less leaves the fit within a quarter of a standard deviation."""
    rough_cost: float = 1.0
    """A step that gains less spans about a standard deviation: enough to compare two fits."""
    coarse_share: float = 0.003
    """Of the weakest new path's score: while paths are added, no closer fit is needed."""
    tie_cost: float = 6.0
    """Chance alone makes one fit better than another by this much once in 400 times."""

    # Telling paths apart.

    sigmas: float = 4.0
    """Standard deviations from zero at which a Doppler, a rate or a lead counts as real."""
    equal_cells: float = 0.03
    """Closer Dopplers or delays are equal at any SNR, since clocks and gains drift by as much."""
    same_place_cells: float = 0.2
    """Two fits of one path come closer than this, and so do a path and a filter's copies of it."""
    unresolved_cells: float = 0.5
    """In all axes at once. Closer paths trade power and position between them."""
    filter_cells: float = 3.0
    """In delay. A passband is smooth, so its strongest copy of a path lies no further away."""
    taper_db: float = -6.0
    """Under a path: the most that coupling between the elements puts beside it, and the most that
    a ratio makes of it at a sum of Dopplers."""

    # The result.

    los_db_per_decade: float = 3.0
    """An earlier path may be this much weaker than the strongest, and still be the LoS, for each
    factor of ten by which it makes the others' delays likelier."""
    los_weakest_db: float = -12.0
    """Under the strongest path. An earlier one that is weaker may be an artefact of the fit."""
    los_lead_s: float = 30e-9
    """Before the strongest path, and a cell more. No echo is strongest after a longer detour."""
    los_spread_share: float = 1 / 3
    """Of the delay's range. Strong paths that spread further may follow one another by chance."""
    close_call_db: float = 2.0
    """With less between the LoS and a rival, fading alone could swap them."""
    array_misfit_share: float = 0.005
    """Of the signal, at the LoS's delay: what 4° rms of error on each element leave."""
    dense_misfit_share: float = 0.1
    """Of the signal. A furnished room leaves less; with more, the paths do not describe it."""
    incoherent_rad: float = 0.5
    """The rms jump between slots at which a sweep loses a fifth of its gain."""
    one_direction_share: float = 0.6
    """Of a sweep's powers, and of their sum in phase: what one direction must explain of them."""
    extended_db: float = 10.0
    """A mover's floor over the noise. With more it may be no steady point, as a person is not."""
    point_db: float = -26.0
    """A mover's floor under its own peak. A steady point's is lower, even on a real bench."""
    centroid_factor: float = 3.0
    """Times the median, to count in a body's Doppler. Noise alone passes in one cell of eight."""
    limb_m_s: float = 1.0
    """The limbs and the near images of a walker change their paths' lengths this much faster or
    slower than the trunk."""
    flicker_share: float = 0.015
    """Of twice the mains frequency: the grid and the packets' times may stray by so much."""
    flicker_db: float = -30.0
    """Under the LoS. The lamps' lines in public captures are 39 dB down, or more."""

    # Fixed beams.

    one_shape_share: float = 0.6
    """Of a tone: what one delay, or a chain's gain, must explain of its shape over the band."""
    gain_drift_db: float = -30.0
    """Under the static signal: a tone at one Doppler cell, when a chain's gain walks by 1 dB."""


@dataclass(frozen=True)
class Limits:
    """How much a step needs, and how far it goes."""

    few_samples: int = 64
    """With fewer, a missing path inflates the noise so much that only a trial fit finds it."""
    most_dominant: int = 6
    """Paths. A scene that needs more before its static channel is explained is a dense one."""
    most_static: int = 10
    """Paths. In a room further ones only describe the dense multipath, slowly."""
    most_paths: int = 24
    """Paths in all. It bounds the time."""
    step_cells: float = 0.5
    """A longer step of the solver leaves the peak that it was aimed at."""
    floor_cells: float = 5.0
    """In Doppler, to each side of a mover: enough to measure its floor, and still local."""
    acceleration_m_s2: float = 20.0
    """The widest search for a Doppler rate: twice what a swinging foot reaches."""


TOLERANCES, LIMITS = Tolerances(), Limits()


def from_db(level_db: float) -> float:
    return float(10 ** (level_db / 10))
