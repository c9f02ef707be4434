"""Directions in which the columns do not vary, because a cleaning took them out.

An average reference, a removed ICA component, an interpolated channel and a total each leave one. They are
looked for before any step, since a step that treats the columns differently blurs them.
"""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from gpu_cig.errors import listing
from gpu_cig.signals.cutting.samples import Rows, Samples
from gpu_cig.signals.mending.draft import Draft
from gpu_cig.signals.mending.steps.base import Step
from gpu_cig.signals.series import Recording, Series
from gpu_cig.signals.tables import standard_scores, writable
from gpu_cig.signals.workspace import download, squared
from gpu_cig.text import counted

_MOST_ROWS, _ROWS_FOR_A_COLUMN = 2**11, 8
_LEAST_ROWS_FOR_A_COLUMN, _SPARE_ROWS = 1.25, 8
# Variances of the standardised columns along a direction. Rounding to whole numbers leaves less than the first,
# and single precision less than the second.
_FAINT, _EXACT = 1e-3, 1e-9
_GAP = 20.0  # to the next direction; recorded signals have a smooth spectrum
_FEW_COLUMNS = 4  # a faint direction among so few is a strong link, unless it is exact
_COMPUTED_SHARE = 0.35  # of a direction's squared weights; a total of unrelated columns has half
_MANY, _FEW_ROWS_FOR_A_COLUMN = 0.1, 4
_RIVAL = 0.8


@dataclass(frozen=True)
class _Finding:
    computed: list[int]  # columns that are sums of the others
    doubtful: list[list[int]]  # for some of those, the columns that could as well be the computed one
    removed: np.ndarray  # (d, m): the other directions, as weights on the columns in their own units
    sums_to_zero: bool
    varying: int


class Subspaces(Step):
    """It gives each recording its `removed` directions, and makes computed columns unknown."""

    name, takes_complex, keeps_gaps, is_listed = "subspaces", True, True, False

    def __init__(self, device: torch.device) -> None:
        super().__init__()
        self._device = device

    def is_needed(self, draft: Draft) -> bool:
        tables = [recording.values for recording in draft.series.recordings]
        nothing = _Finding([], [], np.zeros((tables[0].shape[1], 0)), False, tables[0].shape[1])
        findings = [
            nothing if is_whole else _examine([table], self._device)
            for table, is_whole in zip(tables, _plainly_of_full_rank(draft.series), strict=True)
        ]
        if len(tables) > 1 and any(finding is None for finding in findings):
            shared = _examine(tables, self._device)
            findings = [finding or shared for finding in findings]
        self._found = {
            at: each for at, each in enumerate(findings) if each and (each.computed or each.removed.size)
        }
        return bool(self._found)

    def apply(self, draft: Draft) -> Series:
        series, findings = draft.series, list(self._found.values())
        _explain(series, findings)
        recordings = [_with_finding(each, self._found.get(at)) for at, each in enumerate(series.recordings)]
        computed = sorted({column for finding in findings for column in finding.computed})
        return replace(series, recordings=recordings, computed=tuple(computed))


def _with_finding(recording: Recording, finding: _Finding | None) -> Recording:
    if finding is None:
        return recording
    values = recording.values
    if finding.computed:
        values = writable(values)
        values[:, finding.computed] = np.nan
    return replace(recording, values=values, removed=finding.removed if finding.removed.size else None)


def _plainly_of_full_rank(series: Series) -> np.ndarray:
    """For each recording. This clears most, many at a time and on the device."""
    d, workspace = len(series.names), series.workspace
    chosen = [
        at
        for at, each in enumerate(series.recordings)
        if _can_tell(len(each.values) - 1, d) and not each.has_gaps
    ]
    is_whole = np.zeros(len(series.recordings), dtype=bool)
    if chosen:
        tables = [series.recordings[at].values for at in chosen]
        tables = [table[:: _stride([table])] for table in tables]
        samples = Samples.of(Rows(tables, np.array([len(table) for table in tables]), workspace), False, True)
        parts = (samples.correlations(some) for some in workspace.slabs(len(tables), d * d))
        variances = download(torch.cat([torch.linalg.eigvalsh(part) for part in parts]))
        is_whole[chosen] = (variances[:, 0] >= _EXACT) & ~_are_gaps(variances).any(axis=1)
    return is_whole


def _can_tell(free_rows: int, d: int) -> bool:
    return free_rows >= _LEAST_ROWS_FOR_A_COLUMN * d + _SPARE_ROWS


def _stride(tables: list[np.ndarray]) -> int:
    most_rows = max(_MOST_ROWS, _ROWS_FOR_A_COLUMN * tables[0].shape[1])
    return max(1, min(sum(map(len, tables)) // most_rows, min(map(len, tables)) // 8))


def _are_gaps(variances: np.ndarray) -> np.ndarray:
    """Between each of the ascending (..., d) and the next: whether it is faint and far below."""
    d = variances.shape[-1]
    faint = np.where(np.arange(1, d) <= d / 2, _FAINT, _EXACT)
    return np.asarray((variances[..., :-1] < faint) & (variances[..., 1:] > _GAP * variances[..., :-1]))


def _examine(tables: list[np.ndarray], device: torch.device) -> _Finding | None:
    """None where the rows are too few to tell."""
    d, total = tables[0].shape[1], sum(map(len, tables))
    if not _can_tell(total - len(tables), d):
        return None
    stride = _stride(tables)
    sample, _, scales = standard_scores(np.concatenate([_complete_rows(table[::stride]) for table in tables]))
    columns = np.flatnonzero(scales > 0)
    if len(columns) < 2 or not _can_tell(len(sample) - len(tables), len(columns)):
        return None
    scores = torch.from_numpy(sample[:, columns].T / np.sqrt(len(sample))).to(device)
    faint = _faint_directions(scores)
    if faint is None:
        return None
    basis, units = faint.cpu().numpy(), scales[columns] / scales.max()
    sums_to_zero = np.linalg.norm(basis.conj().T @ units) > 0.999 * np.linalg.norm(units) and len(columns) > 2
    computed, doubtful, basis = _computed_columns(basis, units if sums_to_zero else None)
    removed = np.zeros((d, basis.shape[1]), basis.dtype)
    removed[columns] = basis / units[:, None]
    return _Finding(
        columns[computed].tolist(),
        [columns[each].tolist() for each in doubtful],
        removed,
        sums_to_zero,
        len(columns),
    )


def _complete_rows(table: np.ndarray) -> np.ndarray:
    """Centred. A column that is unknown throughout counts as constant."""
    unknown = np.isnan(table)
    rows = table[~unknown[:, ~unknown.all(axis=0)].any(axis=1)].astype(np.result_type(table, np.float64))
    rows = np.nan_to_num(rows - rows[:1])
    return rows - rows.mean(axis=0) if len(rows) else np.zeros((1, table.shape[1]))


def _faint_directions(scores: Tensor) -> Tensor | None:
    """(d, m), orthonormal, of `scores` (d, rows). None where it is the rows that fall short, as after a filter."""
    values, vectors = torch.linalg.eigh(scores @ scores.mH)
    variances, d = values.cpu().numpy().clip(min=_EXACT / _GAP**2), len(values)
    gaps = np.flatnonzero(_are_gaps(variances))
    if len(gaps) == 0:
        return None if variances[0] < _EXACT else vectors[:, :0]
    count = int(gaps[-1]) + 1
    # So many, in so few rows, are more likely confounds that were regressed out.
    if count > _MANY * d + 1 and scores.shape[1] <= _FEW_ROWS_FOR_A_COLUMN * d:
        return None
    # Where the columns fall short, two thirds of the rows span just as much.
    fewer = vectors[:, count:].mH @ scores[:, : 2 * scores.shape[1] // 3]
    if fewer.shape[1] > len(fewer) and torch.linalg.eigvalsh(fewer @ fewer.mH)[0] < 1e-3 * variances[count]:
        return None
    involved = squared(vectors[:, :count]).cpu().numpy() > 0.05 / d
    return vectors[:, :count][:, (involved.sum(axis=0) > _FEW_COLUMNS) | (variances[:count] < 1e3 * _EXACT)]


def _computed_columns(
    basis: np.ndarray, total: np.ndarray | None
) -> tuple[list[int], list[np.ndarray], np.ndarray]:
    """The columns that each dominate a direction, their rivals, and the directions that are left without them.

    `total` is a direction that is known to be a reference, whichever column has most of it.
    """
    computed, doubtful = [], []
    while basis.shape[1] > (total is not None):
        shares = (np.abs(basis) ** 2).sum(axis=1)
        if total is not None:
            shares -= total**2 / (total @ total)
        # Of equals, the last is taken for the copy.
        column = int(np.flatnonzero(shares > shares.max() - 1e-6)[-1])
        weights = np.abs(basis @ basis[column].conj()) ** 2
        # Among many directions, any column has a large share of some, but not of one that involves few others.
        is_local = np.count_nonzero(weights > 1e-6 * weights[column]) <= max(_FEW_COLUMNS, len(basis) / 3)
        if shares[column] < _COMPUTED_SHARE + (0 if is_local else 1.3 * (basis.shape[1] - 1) / len(basis)):
            break
        rivals = np.flatnonzero(weights > _RIVAL * weights[column])
        computed.append(column)
        if len(rivals) > 1:
            doubtful.append(rivals)
        basis = basis @ np.linalg.svd(basis[column][None])[2][1:].conj().T
    return computed, doubtful, basis


def _explain(series: Series, findings: list[_Finding]) -> None:
    names, everywhere = series.names, len(findings) == len(series.recordings)
    where = "" if everywhere else f" in {len(findings)} of {len(series.recordings)} recordings"
    computed = sorted({column for finding in findings for column in finding.computed})
    if computed:
        is_one = len(computed) == 1
        series.notes.append(
            f"{listing(names[column] for column in computed)} {'is' if is_one else 'are'} computed from other "
            f"columns{where}, as a total or an interpolated channel is. {'It gets' if is_one else 'They get'} no "
            "edges from those rows."
        )
    for rivals in sorted({tuple(each) for finding in findings for each in finding.doubtful})[:8]:
        kind = "are duplicates, up to scale and offset" if len(rivals) == 2 else "are linearly dependent"
        series.doubts.append(
            f"The columns {listing(names[column] for column in rivals)} {kind}. The data cannot tell which was "
            "computed from the rest, so one was set aside: leave out the right one yourself."
        )
    counts = sorted({finding.removed.shape[1] for finding in findings} - {0})
    if counts:
        number = (
            counted(counts[-1], "direction")
            if len(counts) == 1
            else f"{counts[0]} to {counts[-1]} directions"
        )
        sign = (
            "The channels sum to zero or to a constant, as after an average reference"
            if any(finding.sums_to_zero for finding in findings)
            else "The columns are linearly dependent, as after removing ICA components"
        )
        series.notes.append(f"{sign}{where}. The graph allows for {number} that the data lacks.")
    worst = max(findings, key=lambda finding: finding.removed.shape[1] / finding.varying)
    # Beyond this, the lost entries of the precision are nearly half of all.
    if 4 * worst.removed.shape[1] > worst.varying or (worst.removed.size and worst.varying < 8):
        series.doubts.append(
            f"The data lacks {worst.removed.shape[1]} of {worst.varying} directions, too many to settle the graph. "
            "More columns, fewer removed components, or the recording before its cleaning would help."
        )
