"""Normal scores for columns that are skewed or have heavy tails."""

import numpy as np
import torch

from gpu_cig.errors import listing
from gpu_cig.signals.cutting.blocks import Blocks
from gpu_cig.signals.mending.components import count_factors, leading_components
from gpu_cig.signals.mending.draft import Draft
from gpu_cig.signals.mending.steps.base import Step
from gpu_cig.signals.noise.shapes import lopsidedness
from gpu_cig.signals.ranks import normal_scores
from gpu_cig.signals.scales import known_means, standardised
from gpu_cig.signals.series import Recording, Series
from gpu_cig.signals.tables import writable
from gpu_cig.signals.workspace import download, squared

# Milder shapes cost a correlation under 1% of its size, and scores would bend relations that are linear.
_LEAST_SKEWNESS, _LEAST_EXCESS_KURTOSIS, _LEAST_LOPSIDEDNESS = 0.4, 1.0, 0.08
# A sample's skewness and kurtosis have long right tails, so these are more than a normal law would ask.
_SKEWNESS_ERRORS, _KURTOSIS_ERRORS = 5, 10
_LEAST_CHANGE = 0.003  # of a column's variance
_ROWS_FOR_A_SHAPE = 48
_MOST_FACTOR_ROWS, _MOST_FACTOR_COLUMNS = 2**12, 128
_MOST_SAMPLES, _MOST_RECORDINGS = 2**15, 16


class Unskew(Step):
    """It goes before whitening, because a skew is mostly a matter of the scale of measurement."""

    name, fault = "unskew", "skewed"
    is_slight = True
    spares_mixtures = True
    pools = True  # whether short recordings share their scores, which keeps how much each of them moves
    lean_errors = 2.5  # enough that heavy tails on both sides do not pass for a skew

    def is_needed(self, draft: Draft) -> bool:
        suspects, self._names = self._suspects(draft), draft.series.names
        if draft.series.held is not None:
            suspects = suspects[~draft.series.held[suspects]]
        if len(suspects) and self.spares_mixtures:
            suspects = suspects[_have_a_shape_of_their_own(draft.blocks, suspects)]
        if len(suspects) == 0:
            return False
        # Scores cannot help a column whose fault is its ties, such as one of yes and no.
        stride, workspace = -(-draft.blocks.samples.count // _MOST_SAMPLES), draft.series.workspace
        changes = torch.zeros(len(suspects), dtype=torch.float64, device=workspace.device)
        for recording in draft.series.recordings[:_MOST_RECORDINGS]:
            table = recording.values[::stride]
            for part in workspace.slabs(len(suspects), len(table)):
                values = workspace.upload(table[:, suspects[part]])
                before, after = (
                    standardised(each, recording.has_gaps)[0] for each in (values, normal_scores(values.T).T)
                )
                changes[part] = changes[part].maximum(known_means(squared(after - before))[0])
        self._columns = suspects[download(changes) > _LEAST_CHANGE]
        return len(self._columns) > 0

    def _suspects(self, draft: Draft) -> np.ndarray:
        shapes = draft.shapes
        errors = shapes.errors(3)
        columns = np.flatnonzero(
            _stand_out(np.abs(shapes.skewness), errors, _SKEWNESS_ERRORS, _LEAST_SKEWNESS)
        )
        if len(columns) == 0:
            return columns
        # A few large values of either sign also give a large skewness, but leave the quantiles even.
        lean = lopsidedness(draft.blocks, columns) * np.sign(shapes.skewness[columns])
        return columns[~(lean < np.clip(self.lean_errors * errors[columns], _LEAST_LOPSIDEDNESS, 0.5))]

    def apply(self, draft: Draft) -> Series:
        def scored(recording: Recording) -> np.ndarray:
            values, workspace = writable(recording.values), draft.series.workspace
            for part in workspace.slabs(len(self._columns), len(values)):
                own = workspace.upload(values[:, self._columns[part]])
                scales = standardised(own, recording.has_gaps)[1]
                scores = standardised(normal_scores(own.T).T, recording.has_gaps)[0]
                values[:, self._columns[part]] = download(scores.mul_(scales.deviations).add_(scales.means))
            return values

        draft.free_blocks()
        recordings = draft.series.recordings
        lengths = [len(recording.values) for recording in recordings]
        if self.pools and np.median(lengths) < _ROWS_FOR_A_SHAPE:
            joined = scored(Recording("", np.concatenate([recording.values for recording in recordings])))
            tables = iter(np.split(joined, np.cumsum(lengths)[:-1]))
            return draft.series.with_values(lambda _: next(tables))
        return draft.series.with_values(scored)

    def describe(self) -> str:
        names = listing(self._names[column] for column in self._columns)
        return f"Replaced {self.fault} columns by their normal scores, in their own units: {names}."


class Normalize(Unskew):
    """It goes last, when tails that the columns share have been dealt with."""

    name, fault = "normalize", "skewed or heavy-tailed"
    lean_errors = 1.0

    def _suspects(self, draft: Draft) -> np.ndarray:
        shapes = draft.shapes
        heavy = _stand_out(shapes.excess_kurtosis, shapes.errors(4), _KURTOSIS_ERRORS, _LEAST_EXCESS_KURTOSIS)
        return np.setdiff1d(
            [*super()._suspects(draft), *np.flatnonzero(heavy)], np.flatnonzero(draft.series.tied)
        ).astype(int)


def _have_a_shape_of_their_own(blocks: Blocks, columns: np.ndarray) -> np.ndarray:
    """Not those that owe theirs to a common cause, as stocks do to the market. Scores would bend those sums."""
    rows = blocks.samples.spread_rows(_MOST_FACTOR_ROWS)
    scores = standardised(blocks.samples.scores_at(rows, blocks.shuffled[:_MOST_FACTOR_COLUMNS]), False)[0]
    values, vectors = leading_components(download(scores))
    count = count_factors(values, *scores.shape)
    if count == 0:
        return np.ones(len(columns), dtype=bool)
    causes = torch.linalg.qr(scores @ blocks.workspace.upload(vectors[:, :count])).Q
    own = blocks.samples.scores_at(rows, columns)
    left = standardised(own - causes @ (causes.T @ own), False)[0]
    squares = squared(left)
    skewness, kurtosis = download(
        torch.stack([(squares * left).mean(dim=0), squared(squares).mean(dim=0) - 3])
    )
    return np.asarray((np.abs(skewness) > _LEAST_SKEWNESS / 2) | (kurtosis > _LEAST_EXCESS_KURTOSIS))


def _stand_out(values: np.ndarray, errors: np.ndarray, how_many: float, least: float) -> np.ndarray:
    """Once a tenth of the columns clearly have a fault, the others need half the evidence."""
    clear = values > np.maximum(how_many * errors, least)
    return values > np.maximum(how_many / 2 * errors, least) if clear.mean() > 0.1 else clear
