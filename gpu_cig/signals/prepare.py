"""Every step from the caller's data to blocks that are ready to search."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_cig.errors import InputError
from gpu_cig.options import REGIMES, Options
from gpu_cig.signals.autocorrelation import estimate_autocorrelation
from gpu_cig.signals.block_length import plain_length, trial_lengths
from gpu_cig.signals.blocks import Blocks, cut, without_useless_blocks
from gpu_cig.signals.checks import check_values
from gpu_cig.signals.diagnostics import diagnose
from gpu_cig.signals.draft import Draft
from gpu_cig.signals.imputation import imputed
from gpu_cig.signals.inputs import as_series, column_positions
from gpu_cig.signals.pair_noise import PairNoise
from gpu_cig.signals.regimes import split_into_regimes
from gpu_cig.signals.series import Series
from gpu_cig.signals.shapes import measure_shapes
from gpu_cig.signals.steps.row import planned_steps, run_steps

# The edition of the preparation, which a checkpoint records. The first had no automatic steps.
PREPARATION = 2


@dataclass(frozen=True)
class Prepared:
    original: Series
    series: Series  # after the steps, and with its gaps still open
    blocks: Blocks
    noise: PairNoise | None  # None under the published rule, which tests nothing
    nodes: np.ndarray  # whose neighbourhoods were asked for, ascending
    s_max: int  # the depth of the table of best sets, at most d - 1
    block_length: int | None  # None where the caller's recordings are the blocks
    transform: list[str]
    imputes: bool
    doubts: list[str]

    @property
    def targets(self) -> np.ndarray:
        """The nodes to search. A constant column has nothing to explain."""
        return self.nodes[self.blocks.live[:, self.nodes].any(axis=0)]

    def identity(self) -> dict[str, Any]:
        """What a search's result depends on. It is taken from the input, which every machine reads alike."""
        recordings = self.original.recordings
        confounds = [recording.confounds for recording in recordings if recording.confounds is not None]
        return {
            "data": _digest(_slabs(recording.values for recording in recordings)),
            "blocks": _digest([self.blocks.counts.astype(np.int64)]),
            "nodes": _digest([self.nodes.astype(np.int64)]),
            "confounds": _digest(_slabs(confounds)) if confounds else None,
            "missing": "impute" if self.imputes else None,
            "transform": self.transform,
            "center": self.blocks.centered,
            "s_max": self.s_max,
            "preparation": None if self.original.as_first_released else PREPARATION,
        }


def take_in(data: Any, labels: Any, names: Sequence[str] | None, options: Options) -> Series:
    return as_series(
        data, labels, names, options.confounds, options.missing != "error", options.sampling_rate
    )


def prepare(original: Series, options: Options, saved: dict[str, Any] | None = None) -> Prepared:
    """`saved` is a checkpoint's identity. If it is older than the automatic steps, its samples are made again."""
    first_identity = saved if saved and saved.get("preparation") is None else None
    original = replace(original, as_first_released=first_identity is not None)
    nodes = _nodes(options, original.names)
    _check_options(original, options)
    check_values(original, options.missing)
    if by_regime := options.block_length == REGIMES:
        options = replace(options, block_length=None)
    draft, taken = run_steps(original, _with_saved_numbers(options, first_identity))
    if first_identity and draft.options.block_length is None and draft.series.needs_cutting:
        draft = replace(draft, options=replace(options, block_length=_saved_length(draft, first_identity)))
    if by_regime:
        draft.free_blocks()
        draft = Draft(split_into_regimes(draft.series, draft.shortest_block), options)
    series, block_length = draft.series, draft.block_length
    if (filled := imputed(draft)) is not series:
        draft = Draft(filled, replace(options, block_length=block_length))
    blocks = without_useless_blocks(draft.blocks, draft.depth, series.doubts)
    shapes = draft.shapes if blocks is draft.blocks else measure_shapes(blocks)
    noise = None
    if options.rho_min is None and series.in_time_order:
        noise = PairNoise(
            blocks,
            draft.autocorrelation if blocks is draft.blocks else estimate_autocorrelation(blocks),
            shapes,
        )
    elif options.rho_min is None:
        noise = PairNoise(blocks, None, None)
    tried = {step.name for step in planned_steps(original, options)}
    doubts = series.doubts + diagnose(original, blocks, shapes, tried, taken)
    if block_length and block_length > (longest := max(len(each.values) for each in series.recordings)):
        doubts.append(
            f"block_length={block_length} exceeds the {longest} samples there are, so nothing was cut."
        )
    if first_identity and planned_steps(replace(original, as_first_released=False), options) and not taken:
        series.notes.append(
            "The checkpoint is older than the automatic steps, so none was taken. Delete it to have them."
        )
    imputes = options.missing == "impute"
    return Prepared(original, series, blocks, noise, nodes, draft.depth, block_length, taken, imputes, doubts)


def _nodes(options: Options, names: list[str]) -> np.ndarray:
    if options.nodes == ():
        raise InputError("nodes is empty. Name at least one node, or leave it out to search all.")
    return np.arange(len(names)) if options.nodes is None else column_positions(options.nodes, names, "nodes")


def _check_options(series: Series, options: Options) -> None:
    if not series.in_time_order and (options.block_length or set(options.transform or ()) - {"none"}):
        raise InputError("Covariances have no rows, so they take neither block_length nor a transform.")
    last = (options.transform or ("",))[-1].partition(":")[0]
    if options.block_length == REGIMES and last in ("fourier", "cosine"):
        raise InputError(
            f"Regimes are stretches of time, but after {last!r} the rows are frequencies. Use one of the two."
        )


def _with_saved_numbers(options: Options, identity: dict[str, Any] | None) -> Options:
    """The window of 'cosine' is chosen from the data, and not as it first was."""
    asked, saved = list(options.transform or ()), (identity or {}).get("transform") or [""]
    if asked[-1:] == ["cosine"] and saved[-1].startswith("cosine:"):
        return replace(options, transform=(*asked[:-1], saved[-1]))
    return options


def _saved_length(draft: Draft, identity: dict[str, Any]) -> int | None:
    """The block length is chosen otherwise now, but from the same trials, so its digest gives it away."""
    rows = [len(recording.values) for recording in draft.series.recordings]
    for length in (plain_length(draft.series), *trial_lengths(draft.series, draft.shortest_block)):
        lengths = np.array([part for count in rows for part in cut(count, length)], dtype=np.int64)
        if _digest([lengths]) == identity.get("blocks"):
            return length
    return None


def _slabs(tables: Iterable[np.ndarray]) -> Iterable[np.ndarray]:
    slabs = (slab for table in tables for slab in np.split(table, range(1024, len(table), 1024)))
    return (slab.astype(np.result_type(slab, np.float64)) for slab in slabs)


def _digest(arrays: Iterable[np.ndarray]) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(str(array.shape).encode())
        digest.update(array.tobytes())
    return digest.hexdigest()
