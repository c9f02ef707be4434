"""Choosing the block length: the one at which the data shows most clearly that it changes.

For a trial length, each block gives estimates of correlations, sizes and means. A spike-and-slab Bayes
factor weighs "this one differs from block to block" against "it is constant". Blocks that are too long
average the changes away, and blocks that are too short drown them in noise, so the total peaks between.

The noise of each estimate is measured, not taken from the Gaussian law, which skewed or discrete columns break.
"""

from collections.abc import Sequence

import numpy as np

from gpu_cig.signals.cutting.excerpt import MOST_SAMPLES, Excerpt
from gpu_cig.signals.series import Series

_SHORTEST = 24
_YARDSTICK = 12  # blocks this short show noise, and next to no change
_CLEAR_EVIDENCE = 10.0
# With more numbers than these, lengths this far apart are tried first, and then all those near the best ones.
_MANY_NUMBERS, _COARSE_RATIO, _FINE_RATIO = 2**18, 1.6, 2.6
_RIVAL, _TIE = 0.8, 0.9  # of the best evidence
_CHANGE_VARIANCES = np.array([0.01, 0.04, 0.16, 1.0])  # in units of one sample's noise
_CHANGING_SHARES = np.array([3e-4, 0.005, 0.05, 0.5])
_BINS_IN_A_UNIT = 20


def choose_block_length(series: Series, least: int) -> int:
    """A length of at least `least`; `plain_length` where nothing is seen to change."""
    trials = trial_lengths(series, least)
    if len(trials) < 2:
        return max(len(recording.values) for recording in series.recordings)
    excerpt = Excerpt.of(series)
    if excerpt is None:
        return plain_length(series)
    judge = _Judge(excerpt)
    if excerpt.values.numel() > _MANY_NUMBERS and not series.cuts_as_released:
        trials = _promising(judge, trials)
    evidence = judge.evidence(trials)
    is_clear = evidence.max() > evidence[0] + _CLEAR_EVIDENCE
    if not is_clear:
        return plain_length(series)
    return trials[np.argmax(evidence)] if series.cuts_as_released else _sparing_best(trials, evidence)


def _sparing_best(trials: list[int], evidence: np.ndarray) -> int:
    """A market changes at every scale, and its evidence is flat. Far fewer blocks then say as much, at less cost."""
    best = int(np.argmax(evidence))
    far_longer = np.where(np.array(trials) >= _FINE_RATIO * trials[best], evidence, -np.inf)
    return trials[int(np.argmax(far_longer)) if far_longer.max() >= _TIE * evidence[best] else best]


def _promising(judge: "_Judge", trials: list[int]) -> list[int]:
    """A change shows at all lengths near its own, if less sharply. The longest stays, as the one to beat."""
    coarse = trials[:1]
    for length in trials:
        if length * _COARSE_RATIO <= coarse[-1]:
            coarse.append(length)
    evidence = judge.evidence(coarse)
    if evidence.max() <= 1:
        return coarse
    best = np.array(coarse)[evidence >= _RIVAL * evidence.max()]
    shortest, longest = best.min() / _FINE_RATIO, best.max() * _FINE_RATIO
    return trials[:1] + [length for length in trials[1:] if shortest <= length <= longest]


def _longest_and_read(series: Series) -> tuple[int, int]:
    lengths = [len(recording.values) for recording in series.recordings]
    return max(lengths), min(*lengths, MOST_SAMPLES)


def plain_length(series: Series) -> int:
    """That of the longest recording, unless the trial has seen only its start."""
    whole, rows = _longest_and_read(series)
    return whole if rows < MOST_SAMPLES else whole // (whole // rows)


def trial_lengths(series: Series, least: int) -> list[int]:
    whole, rows = _longest_and_read(series)
    counts = {*range(1, 25), *np.geomspace(24, MOST_SAMPLES, 40).astype(int).tolist()}
    lengths = {rows // count for count in counts}
    # Designed experiments often have a whole number of blocks.
    lengths |= {length for length in range(1, rows) if whole % length == 0 and rows <= 128 * length}
    return sorted((length for length in lengths if length >= max(_SHORTEST, 2 * least)), reverse=True)


def change_evidence(series: Series, lengths: Sequence[int]) -> np.ndarray:
    """The log Bayes factor for each trial length; -inf where autocorrelation leaves a block too little."""
    excerpt = Excerpt.of(series)
    return np.zeros(len(lengths)) if excerpt is None else _Judge(excerpt).evidence(lengths)


class _Judge:
    def __init__(self, excerpt: Excerpt) -> None:
        self._excerpt, self._known = excerpt, dict[int, float]()
        lag_one, (first, second) = excerpt.lag_one(), excerpt.pairs
        # The share of the samples that count as independent, were each column an AR(1) series.
        memories = lag_one[first] * lag_one[second], lag_one**2, lag_one
        self._shares = [(1 - each) / (1 + each) for each in memories]
        self._typical = [float(np.median(share)) for share in self._shares]
        self._least_noises = [_typical_excess(*each) for each in self._scatters(_YARDSTICK)]

    def evidence(self, lengths: Sequence[int]) -> np.ndarray:
        evidence = np.full(len(lengths), -np.inf)
        for index, length in enumerate(lengths):
            if index == 0 or length * self._typical[1] >= _SHORTEST / 2:
                if length not in self._known:
                    self._known[length] = self._evidence_at(length)
                evidence[index] = self._known[length]
        return evidence

    def _scatters(self, length: int) -> list[tuple[np.ndarray, int]]:
        measured = zip(self._excerpt.scatters(length), self._shares, strict=False)
        return [(scatter * share, freedom) for (scatter, freedom), share in measured]

    def _evidence_at(self, length: int) -> float:
        factors, redundancy = [], self._excerpt.redundancy
        for (scatter, freedom), share, least in zip(
            self._scatters(length), self._typical, self._least_noises, strict=False
        ):
            # Dependence in time that AR(1) misses, such as interpolation, shows at least half in the yardstick.
            noise = min(max(_typical_excess(scatter, freedom), least), least**2)
            factors.append(_log_bayes_factor(scatter / noise, freedom, length * share / noise))
        return factors[0] / redundancy**2 + sum(factors[1:]) / redundancy


def _typical_excess(scatters: np.ndarray, freedom: int) -> float:
    return max(1.0, float(np.median(scatters)) / max(1, freedom))


def _log_bayes_factor(scatters: np.ndarray, freedom: int, samples: float) -> float:
    """For χ² statistics on blocks of this many effective samples, at the prior that fits them best."""
    # The root of a χ² has the same spread at any freedom, so even bins lose nothing, and save most of the work.
    counts = np.bincount(np.rint(np.sqrt(scatters) * _BINS_IN_A_UNIT).astype(int))
    bins = np.flatnonzero(counts)
    signal = _CHANGE_VARIANCES[:, None] * samples
    factors = ((bins / _BINS_IN_A_UNIT) ** 2 * signal / (1 + signal) - freedom * np.log1p(signal)) / 2
    shares = _CHANGING_SHARES[:, None, None]
    return max(0.0, float(np.max(np.logaddexp(np.log1p(-shares), np.log(shares) + factors) @ counts[bins])))
