"""Every limit by which calibration accepts, refuses or warns, with its unit and its reason.

A share is a ratio of amplitudes, unless it is called a power ratio. A dwell is one capture during
which the beams stay the same.
"""

from datetime import timedelta

# Is the source there?

WAVEFORM_OVER_NOISE = 28.0
"""Power ratio of the correlation's peak. Noise reaches it once in 10^12 cells of the search."""

WAVEFORM_OVER_OTHER_LAGS = 6.0
"""Power ratio. A tone also stands out from the noise, but equally at every lag."""

LARGEST_OFFSET_PPM = 100.0
"""Between the source's carrier and ours: two cheap crystals, each off by tens of ppm."""

TONE_OVER_NOISE = 30.0
"""Power ratio in one bin. Noise reaches it once in 10^13 bins."""

LEAST_DWELL_SNR = 20.0
"""Power ratio of the reference over a dwell. Under it, dividing by the reference is unstable."""

MOST_CLIPPED = 1e-3
"""Share of a dwell's values. Clipping so many of a Gaussian signal costs 0.01 dB."""

# Is the array connected, and does it follow its codes?

CABLING_CONTRAST_DB = 3.0
"""The least difference between a chain that is on and off. Noise changes a level by far less."""

PREFIX_MARGIN_SAMPLES = 3
"""Of the cyclic prefix, that the delay between the chains must leave free for timing errors."""

SILENT_CHAIN_DB = -30.0
"""Against the other chain. Working chains differ by a few decibels."""

DEAD_ELEMENT_DB = -12.0
"""Against the chain's better elements. Matching so weak an element would drag the rest down."""

WEAK_DB = -6.0
"""Of an element against its chain's better ones, or of a chain against the other. Healthy boards
stay within about 5 dB."""

LATE_CHAIN_SAMPLES = 2.0
"""Between the chains. Ordinary cables and filters differ by a fraction of a sample."""

FLAT_RESPONSE = 0.3
"""Readings that vary by less than this share of their mean show that the codes have no effect."""

WORST_MISFIT = 0.15
"""Share of the readings' rms. Phase states with 3° and 0.5 dB rms of error leave about 0.08."""

MISFIT_OVER_NOISE = 2.0
"""Ratio of rms values. A misfit up to this many times the noise is a weak signal, not a fault."""

# Is the result precise, and did the source stay?

GOOD_STD_DEG = 0.4
"""Until the phases are this certain the rounds are repeated: it allows nulls of 40 dB."""

WORST_STD_DEG = 2.0
"""From noise alone. Errors of this size begin to show as false paths."""

MOVED_DEG = 0.3
"""Between the first precise round and the last. It would bias every later angle by half that."""

MOVED_SINCE_ROUGH_DEG = 1.0
"""The same limit against the first, rough round, which is noisier."""

FALSE_MOVEMENT = 1e-5
"""Probability that noise passes for a change of direction, so that a campaign is not stopped."""

WORST_DELAY_STD_S = 0.5e-9
"""Of the chains' delay from a tone. More means that retuning disturbed the chains' phase."""

FEWEST_TONE_TUNINGS = 6
"""Of the eight LO settings that measure that delay. Fewer could not show such a disturbance."""

WORST_GAIN_CODE_STD = 0.1
"""Share. A gain code that is measured less well than this keeps its nominal value."""

# Echoes

FAINTEST_ECHO_DB = -45.0
"""Against the direct path. A weaker echo turns an element by under 0.3°."""

EARLY_POWER_DB = -10.0
"""Of paths that arrive before the strongest. More means that the strongest is an echo."""

NEAR_ECHO_CELLS = 0.8
"""Of one over the bandwidth. A later echo is removed cleanly, and says nothing of nearer ones."""

HIDDEN_BY_NEAR_ECHOES_DB = -7.0
"""On one carrier, the power of the echoes that stay hidden in the direct path, against that of the
near ones which were found. In furnished rooms, two deviations then cover 85 to 90 % of errors."""

HIDDEN_BY_CLOSEST_ECHO_DB = 6.0
"""The same against an echo found at the least delay that is fitted. Only a part of a closer echo
shows there: a third, if it has a third of that delay."""

ASSUMED_ECHO_DB = -22.0
"""Against the direct path, for a tone, which shows no echoes: 3° rms, as in a furnished room."""

NOTED_ECHO_ERROR_DEG = 0.5
"""From this rms a record says what to do about its echoes: they then limit nulls to 40 dB."""

WARNED_ECHO_ERROR_DEG = 2.0
"""From this rms every result warns, since such errors begin to show as false paths."""

# A band

NARROWEST_BAND = 2.0
"""In sample rates. A narrower band resolves echoes no better than one carrier does."""

WIDEST_BAND = 0.25
"""Share of the carrier. Over a wider band, one gain slope and delay do not describe an antenna."""

WORST_BAND_ECHO_DB = -1.0
"""The power that changes from hop to hop, against the steady power. More means no line of sight."""

# Phase states

ROUGH_STATES = 0.01
"""Share of the readings that noise does not explain. Smoother states allow nulls of 45 dB."""

STATES_OVER_NOISE = 2.0
"""Power ratio of the states' scatter to one reading's noise. Noise alone gives a third."""

GAIN_PHASES_OVER_NOISE = 3.0
"""Power ratio of the gain codes' phases to their noise, from which they are corrected."""

# A refresh

REFRESH_MISPLACED_DEG = 1.0
"""Between the source's stated angle and the record's. It would go into the chains' phase."""

REFRESH_NOTED_MISFIT = 0.08
"""Share by which the elements have left the record. It is what rough phase states leave."""

REFRESH_WORST_MISFIT = 0.25
"""Share. Elements this far from the record no longer give a null of 20 dB."""

# A turntable

FEWEST_STOPS = 7
"""Angles. The element patterns need a polynomial of degree three, and as many angles to test it."""

NARROWEST_SWEEP_DEG = 40.0
"""Over a narrower sweep, coupling looks like a fixed error of the end elements."""

WORST_DEPARTURE = 0.6
"""Share by which the elements differ from the plane wave. Coupling of -10 dB stays under it."""

WORST_TURNTABLE_RESIDUAL = 0.15
"""Share of the element patterns that is not smooth in angle. It is about 6° of phase."""

SQUARE_DEG = 0.5
"""A table within this of 0° is at 0°: the commonest controllers count whole degrees."""

# A network analyser's files

WIDEST_SWEEP_STEP_HZ = 50e6
"""Between two points that are interpolated. To hide a whole turn between such points, two elements'
delays would have to differ by over 17 ns, which is 3.6 m of cable."""

LARGEST_SWEEP_TURN_DEG = 45.0
"""Of one element against another between those points. Well under 180°, so its sense is known."""

PATH_OVER_LEAKAGE_DB = 10.0
"""By which the paths through the elements must exceed the rest, to be found without being named."""

# Using a record

ASSUMED_COUPLING_DB = -20.0
"""Between neighbours, without a turntable. It is usual for patches half a wavelength apart, and
also stands for the differences between the elements' own patterns."""

ASSUMED_IMPORT_ERROR_DEG = 3.0
"""Rms, for a record with no uncertainties. The vendor's null search leaves 1° to 5°."""

UNCALIBRATED_POINTING_DEG = 5.0
"""Rms, of an angle at broadside with no record. Uncalibrated Phasers are off by up to 10°."""

SAME_CARRIER = 5e-4
"""Share of the carrier: 5 MHz at 10 GHz, over which a delay of 0.5 ns turns by 1°."""

SAME_PLACE_M = 1e-5
"""Between an element's two stated positions: 0.3° of phase at 26 GHz."""

SAME_SETTING = 1e-3
"""Share by which a radio's read-back rate, IF or gain may differ from one open to the next."""

ELEMENTS_LAST = timedelta(days=30)
"""A guess, until a board has been watched: elements age, and connectors are moved."""

CHAIN_LASTS = timedelta(days=1)
"""The phase between the chains follows the cables' and the receiver's temperature."""

SUSPECT_VENDOR_GAIN_DB = -12.0
"""Against the best element. The vendor's script chains its phases, so a dead one spoils them."""
