"""The process's tuned numbers. Inputs and responses have a spread of about one."""

from typing import NamedTuple


class Prior(NamedTuple):
    """A normal prior on the log of a weight, with bounds that keep the matrix computable."""

    mean: float
    spread: float
    low: float
    high: float


CONSTANT_PRIOR = Prior(0.0, 2.0, -6.0, 7.0)
"""The design's mean is off by about the response's spread, because designs are not random."""
VARIANCE_PRIOR = Prior(-3.0, 4.0, -30.0, 7.0)
"""Of a trend term: small at first, and wide enough for the data to switch the term on or off."""
STATIONARY_PRIOR = Prior(-1.0, 3.0, -25.0, 7.0)
"""Larger, so that what few points cannot explain counts as uncertainty."""
NOISE_PRIOR = Prior(-12.0, 6.0, -25.0, 2.0)
"""Simulators are deterministic, so of two equal explanations the process interpolates."""
ISOTROPIC_RATE_PRIOR = Prior(-2.5, 2.0, -10.0, 4.0)
"""A rate is an inverse squared length. This is a length of 3.5 times the design's radius."""
DIRECTED_RATE_PRIOR = Prior(-4.0, 2.5, -14.0, 4.0)
"""Smaller, since a direction that was itself fitted must earn its place."""
VARIABLE_RATE_PRIOR = Prior(-6.0, 2.5, -14.0, 4.0)
"""Of one variable's own rate. It is tried only when few variables matter, so most are near zero."""
TILT_PRIOR = Prior(0.0, 3.0, -30.0, 30.0)
"""Centred on no logarithm."""
KNEE_PRIOR = Prior(1.5, 1.5, -5.0, 10.0)
"""Centred on a knee beyond the data, which compresses little. The highest compresses nothing."""

AXES = 5
"""Fitted directions. Limit states bend in few, and each costs a parameter."""
GRADIENT_POINTS = 128
"""Enough gradients to place those axes."""
NEAR_SHARE, FEWEST_NEAR = 0.75, 12
"""The gradients are taken at this share of the points, those nearest the limit state."""
LONGEST_GRADIENT_QUANTILE = 0.8
"""Longer gradients are cut back, so that one cliff does not set every axis."""
PRICE_OF_A_DIRECTION = 0.5
"""In log posterior, for each variable beyond the first: what a useless parameter gains on average.
Fitted directions flatter the likelihood, so the first fitted geometry must gain more than this."""
MOST_TURNS, TURN_GAIN = 6, 5.0
"""A first fit turns its axes again while that gains this much in log posterior."""
POINTS_A_RATE = 4
"""With so many points a variable, a first fit that found directions tries a rate for each."""
CHEAP_DESIGN = 200
"""A larger design that has shown no directions is slow to search, and one batch will show none."""
GROWTH = 1.4
"""The correlation function is chosen afresh, at the price of three fits, after such growth."""

LEADING_VARIANCE, FEWEST_LEADING = 0.1, 8
"""The nonlinear terms see a field's modes that have this share of its first mode's variance."""
MOST_MODES, FAINTEST_MODE = 200, 1e-3
"""The linear terms see nearly all. More than this could not be learnt from a design that fits."""
SMOOTHNESSES = (3, 12, 100)
"""The numbers of modes over which a response's weighting of a field may fade."""
LEAST_SKEW = 0.1
"""With less, a field and its reciprocal would give the same features."""

FEWEST_TO_SORT = 4
"""A shorter vector has so few orders that the stationary term learns each."""

MARGIN_NOISE_POWER = 6
"""Noise may grow as this power of a point's rank in abs(g), which spares the nearer half."""
FEWEST_VALUES_TO_WARP = 8
"""With fewer distinct values, the warp's two parameters would fit chance."""
KNEE_QUANTILE = 0.9
"""The knee is measured against this quantile of abs(g), which a few wild values do not move."""
CALIBRATION_FLOOR = 0.3
"""Added to the local mean of squared leave-one-out errors, since small ones may be luck."""

LEAST_DOUBT = 0.01
"""As a distance. Among branches that are all sure, the lowest then leads and not the surest."""

JITTER = 1e-11
"""The share of a variance that rounding makes meaningless."""
NEGLIGIBLE_TERM = 3e-5
"""Ten times the error that the jitter causes. A term that stays below it is left out of a mean."""
MOST_STEPS, NEGLIGIBLE_GAIN = 25, 0.1
"""A climb ends on a gain in log posterior that no prediction would show."""
HOPEFUL_STEPS = 10
"""A rival fit is dropped when this many steps like its last would not catch up with the best."""
LONGEST_STEP = 2.0
"""In any log weight. The quadratic model of the posterior holds no further."""
SKETCH_COLUMNS = 8
"""Mixtures of many responses that stand for them in the curvature, which only shapes the steps."""
