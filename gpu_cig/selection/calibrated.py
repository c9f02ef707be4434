"""The calibrated rule's last step: the weighted Benjamini-Hochberg procedure on the stored p-values."""

import numpy as np

from gpu_cig.growth.lists import count_pairs
from gpu_cig.selection.arrays import EdgeTests, Moments, Selection, SetTable, join

# The edition of the rule, which a graph's settings record. The first had a cap and no prior.
CALIBRATION = 2
# Where all real edges are clear, the procedure would fill its allowance with pairs that are surely false.
# So no edge may be more likely to be false than this many times the rate.
_MOST_DOUBT = 7


def select(table: SetTable, moments: Moments, tests: EdgeTests, fdr: float, rule: str) -> Selection:
    """Every pair that the search could have proposed counts as a hypothesis, not only those it did."""
    candidate = tests.candidate & (1 - tests.beliefs <= _MOST_DOUBT * fdr)[:, None]
    weighted, hypotheses = tests.log_p - tests.log_weights, count_pairs(table.searched)
    ordered = np.sort(weighted[join(candidate, table.searched[moments.pairs], rule)])
    limits = np.log(fdr * np.arange(1, len(ordered) + 1) / hypotheses)
    threshold = limits[ordered <= limits].max(initial=np.log(fdr / hypotheses))
    return Selection(candidate & (weighted <= threshold)[:, None], tests.partials)
