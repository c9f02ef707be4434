"""The bound that rules out most sets without scoring them. Every engine but `cholesky` rests on it.

A set is a parent Q and two later members i and j. All that follows is given Q, for one target.

1. The pair must gain the target a certain amount to match its best set so far. Call that amount 1.
2. In a block, let x and y be the members' correlations with the target, and ρ theirs with each other. Together
   they explain (x² + y² − 2ρxy) / (1 − ρ²) of it.
3. Let c, the *coupling*, be the largest |ρ| in any block. Let a and b, the *reaches*, be the roots of what i
   and j gain alone. By Cauchy-Schwarz over the blocks, the pair gains at most (a² + b² + 2abc) / (1 − c²).
4. That is 1 or more only if asin a + asin b + asin c is a right angle or more.
5. So for any limit γ, a pair that passes is *coupled*, with asin c above γ, or has a *heavy* member, whose
   angle is at least half of what γ leaves. Both lists are short on most data, and only they are tried.

The likelihood gains −log(1 − G) where the variance gains G. Up to LOG_RANGE that is at most
G / (1 − LOG_SLOPE·G), and G is bounded as in step 3 by the members' *peaks*, their largest x² in any block. So
the same test holds for a² = max(gain + LOG_SLOPE·peak, peak / LOG_RANGE).

Angles are computed in float32, with a margin for its rounding, and stored as bytes.
"""

from math import comb, pi

LOG_RANGE, LOG_SLOPE = 0.8, 0.63

# In steps. The sum of two still fits in a byte.
RIGHT_ANGLE = 127
# Each of the three angles is rounded down, by less than a step.
PASSING = RIGHT_ANGLE - 2

_SERIES = [comb(2 * power, power) / 4**power / (2 * power + 1) for power in range(5)]
# asin(a) / a in steps, as a polynomial in a², highest power first. That term stands for all the later ones of
# the series, so it is never too low.
ARCSINE = tuple(term * RIGHT_ANGLE / (pi / 2) for term in [pi / 2 - sum(_SERIES), *reversed(_SERIES)])

STEP_SLACK = 1e-3  # is added before rounding down, and covers the arcsine's own rounding

ROUNDING = 2.0**-24
# A variable with less variance left than this is not screened. Its magnifier makes every angle a right one.
FRAGILE, FRAGILE_MAGNIFIER = 1e-9, 1e7
# A survivor's float32 score has the determinant of three correlations, which is off by up to six times their
# error. The rest covers the arithmetic.
DETERMINANT_ERRORS = 16
# Covers the rounding of keys. A target that needs no more than this gains it from any pair.
KEY_SLACK, LEAST_NEED = 1e-9, 1e-14


def correlation_error(depth: int, n_blocks: int) -> float:
    """How far float32 can miss a correlation given `depth` variables, or a root mean square of them.

    It grows by each variable's *magnifier*: 1 / sqrt(the least variance that it has left in any block).
    """
    return (4 * depth + n_blocks + 32) * ROUNDING
