"""Cutting recordings into blocks, and scaling every column of every block to unit length."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from gpu_cig.errors import InputError, listing
from gpu_cig.signals.series import Series

# A column whose spread is this small beside its size differs from a constant by rounding alone.
_CONSTANT_SPREAD = 8 * np.finfo(np.float64).eps


@dataclass(frozen=True)
class Blocks:
    """Standardised samples. Within a block, the dot product of two rows is their correlation."""

    samples: np.ndarray  # (d, N) float64 or complex128; zero where a column is constant in a block
    lengths: np.ndarray  # (B,)
    log_variances: np.ndarray  # (B, d): the scales that were taken out; -inf where constant
    means: np.ndarray  # (B, d): what centring took out, in standard deviations
    labels: list[str]
    centered: bool

    @cached_property
    def live(self) -> np.ndarray:
        """(B, d): whether a column varies in a block."""
        return np.isfinite(self.log_variances)

    @property
    def freedom(self) -> np.ndarray:
        """(B,): the samples that centring has left."""
        return self.lengths - self.centered

    @property
    def parts(self) -> int:
        """The real numbers in a sample."""
        return 2 if np.iscomplexobj(self.samples) else 1

    @property
    def runs(self) -> list[np.ndarray]:
        """Views (d, blocks, L) of the samples, one for each run of equally long blocks."""
        return _split_runs(self.samples, self.lengths)


def runs_of(lengths: Sequence[int] | np.ndarray) -> Iterator[tuple[slice, int]]:
    """The samples and the block length of each run of equally long blocks."""
    start = 0
    for length, run in groupby(map(int, lengths)):
        stop = start + length * len(list(run))
        yield slice(start, stop), length
        start = stop


def cut(rows: int, block_length: int | None) -> list[int]:
    """The lengths of one recording's blocks. Rows left over join the last."""
    if block_length is None or rows < 2 * block_length:
        return [rows]
    count = rows // block_length
    return [block_length] * (count - 1) + [rows - block_length * (count - 1)]


def block_values(series: Series, block_length: int | None) -> list[np.ndarray]:
    """Each block's rows as they stand in the series."""
    return [
        block
        for recording in series.recordings
        for block in np.split(recording.values, np.cumsum(cut(len(recording.values), block_length))[:-1])
    ]


def make_blocks(series: Series, block_length: int | None, center: bool) -> Blocks:
    """Cut and standardise. The samples are a copy, so the caller's data stays as it is."""
    lengths, labels = [], []
    for recording in series.recordings:
        parts = cut(len(recording.values), block_length)
        prefix = f"{recording.label}/" if len(series.recordings) > 1 else ""
        labels += [recording.label] if len(parts) == 1 else [f"{prefix}{at}" for at in range(len(parts))]
        lengths += parts
    samples = _stack(series)
    if not center:
        samples[(samples == samples[:, :1]).all(axis=1)] = 0
    scales = [standardise(run, center) for run in _split_runs(samples, lengths)]
    log_variances, means = (np.concatenate(part, axis=1).T for part in zip(*scales, strict=True))
    return Blocks(samples, np.array(lengths), log_variances, means, labels, center)


def _split_runs(samples: np.ndarray, lengths: Sequence[int] | np.ndarray) -> list[np.ndarray]:
    return [samples[:, rows].reshape(len(samples), -1, length) for rows, length in runs_of(lengths)]


def _stack(series: Series) -> np.ndarray:
    tables = [recording.values for recording in series.recordings]
    dtype = np.complex128 if any(np.iscomplexobj(table) for table in tables) else np.float64
    samples = np.empty((len(series.names), sum(map(len, tables))), dtype)
    start = 0
    for table in tables:
        # A slab at a time keeps the transposition in cache.
        for slab in np.split(table, range(1024, len(table), 1024)):
            samples[:, start : start + len(slab)] = slab.T
            start += len(slab)
    return samples


def standardise(samples: np.ndarray, center: bool) -> tuple[np.ndarray, np.ndarray]:
    """Scale the last axis to unit length in place. Return its log variance, and its mean in deviations."""
    parts = (samples.real, samples.imag) if np.iscomplexobj(samples) else (samples,)
    peak = np.max([np.maximum(part.max(axis=-1), -part.min(axis=-1)) for part in parts], axis=0)
    # A power of two changes no digit, and keeps the squares from overflow and underflow.
    exponent = np.frexp(peak)[1].clip(-1000, 1000)
    samples *= np.ldexp(1.0, -exponent)[..., None]
    mean = np.zeros_like(samples[..., :1])
    if center:
        # Taking one sample off first makes a constant exactly zero, and a large offset harmless.
        mean = samples[..., :1].copy()
        samples -= mean
        rest = samples.mean(axis=-1, keepdims=True)
        samples -= rest
        mean += rest
    energy = np.sum([np.einsum("...n,...n->...", part, part) for part in parts], axis=0)
    live = energy > samples.shape[-1] * _CONSTANT_SPREAD**2
    energy[~live] = 1
    samples *= (live / np.sqrt(energy))[..., None]
    variance = energy / samples.shape[-1]
    log_variance = np.where(live, np.log(variance) + np.log(4) * exponent, -np.inf)
    return log_variance, live * mean[..., 0] / np.sqrt(variance)


def samples_needed(s_max: int, centered: bool) -> int:
    """The shortest block in which s_max regressors leave a residual."""
    return s_max + 1 + centered


def check_lengths(blocks: Blocks, s_max: int) -> None:
    needed = samples_needed(s_max, blocks.centered)
    shortest = int(np.argmin(blocks.lengths))
    if (length := blocks.lengths[shortest]) < needed:
        raise InputError(
            f"Block {blocks.labels[shortest]} has {length} sample{'s' * int(length != 1)}, but s_max={s_max} "
            f"needs a block length of at least {needed}. Use longer blocks or a smaller s_max."
        )


def drop_constant_blocks(blocks: Blocks, doubts: list[str]) -> Blocks:
    keep = blocks.live.any(axis=1)
    if keep.all():
        return blocks
    if not keep.any():
        raise InputError("Every column is constant within every block, so there is nothing to learn from.")
    labels = np.array(blocks.labels)
    doubts.append(f"Every column is constant in block {listing(labels[~keep])}, which was left out.")
    samples = blocks.samples.compress(np.repeat(keep, blocks.lengths), axis=1)
    return Blocks(
        samples,
        blocks.lengths[keep],
        blocks.log_variances[keep],
        blocks.means[keep],
        labels[keep].tolist(),
        blocks.centered,
    )
