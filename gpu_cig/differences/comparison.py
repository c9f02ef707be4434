"""Whether an edge differs between two collections of recordings."""

import fnmatch
import numbers
from collections.abc import Iterable
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from gpu_cig.differences.scores import discoveries, fisher_scores, pooled
from gpu_cig.errors import InputError, listing, suggestion, warn
from gpu_cig.selection.arrays import Courses


class _Sample(NamedTuple):
    """Of some recordings' scores, for each edge."""

    size: np.ndarray
    mean: np.ndarray
    variance: np.ndarray  # between the recordings
    noise: np.ndarray  # what their lengths alone would make that


def compare_columns(
    courses: Courses, recordings: np.ndarray, sides: list[list[int]], paired: bool, fdr: float
) -> dict[str, Any]:
    """`recordings` (B,) tells each block's, and `sides` those to compare."""
    scores, weights = pooled(*fisher_scores(courses), recordings, 1 + max(recordings.max(), *map(max, sides)))
    alone = len(sides[0]) == len(sides[1]) == 1
    with np.errstate(divide="ignore", invalid="ignore"):
        values = [np.where(weights[:, side] > 0, scores[:, side], np.nan) for side in sides]
        noises = [1 / weights[:, side] for side in sides]
        if paired:
            values = [own + 0 * other for own, other in zip(values, values[::-1], strict=True)]
        first, second = map(_describe, values, noises)
        if alone:
            variance, freedom = first.noise + second.noise, np.full(len(scores), np.inf)
        elif paired:
            pairs = _describe(values[0] - values[1], noises[0] + noises[1])
            variance, freedom = np.maximum(pairs.variance, pairs.noise) / pairs.size, pairs.size - 1
        else:
            variance, freedom = _welch(first, second)
        p_values = 2 * special.stdtr(freedom, -np.abs(first.mean - second.mean) / np.sqrt(variance))
    return {
        "difference": np.tanh(first.mean) - np.tanh(second.mean),
        "p_value": p_values,
        "differs": discoveries(p_values, fdr),
        "first": np.tanh(first.mean),
        "second": np.tanh(second.mean),
        "units": "samples" if alone else "recordings",
    }


def _describe(values: np.ndarray, noises: np.ndarray) -> _Sample:
    known = ~np.isnan(values)
    count = known.sum(axis=1)
    mean = np.nansum(values, axis=1) / count
    variance = np.nansum((values - mean[:, None]) ** 2, axis=1) / np.where(count > 1, count - 1, np.nan)
    return _Sample(count, mean, variance, np.sum(noises, axis=1, where=known) / count)


def _welch(first: _Sample, second: _Sample) -> tuple[np.ndarray, np.ndarray]:
    """The variance of the difference, and its freedom. A lone recording is taken to vary as the other side's do."""
    terms, freedoms = [], []
    for own, other in ((first, second), (second, first)):
        variance = np.where(
            own.size > 1, own.variance, np.maximum(other.variance - other.noise, 0) + own.noise
        )
        terms.append(np.maximum(variance, own.noise) / own.size)
        freedoms.append(own.size - 1)
    total = terms[0] + terms[1]
    freedom = total**2 / (terms[0] ** 2 / freedoms[0] + terms[1] ** 2 / freedoms[1])
    return total, np.where(np.minimum(*freedoms) > 0, freedom, np.maximum(*freedoms))


def choose_sides(first: Any, second: Any, paired: bool, names: list[str]) -> list[list[int]]:
    if len(names) < 2:
        raise InputError(
            "The graph is of one recording. To compare, learn it from several, or label its rows with blocks "
            "(--block-column). changes() tells which edges vary within one."
        )
    sides = [_positions(side, names) for side in (first, second)]
    chosen = sides[0] + sides[1]
    if repeated := sorted({names[position] for position in chosen if chosen.count(position) > 1}):
        raise InputError(f"Recording {listing(repeated)} is named twice. Each may be on one side, once.")
    if not all(sides):
        raise InputError("Name at least one recording on each side.")
    if paired and len(sides[0]) != len(sides[1]):
        raise InputError(
            f"Paired sides must be equally long, but they have {len(sides[0])} and {len(sides[1])}."
        )
    return sides


def _positions(side: Any, names: list[str]) -> list[int]:
    """A number is a position. Text is a name, a file's name or stem, a pattern, or else a position."""
    positions = []
    for item in side if isinstance(side, Iterable) and not isinstance(side, str) else [side]:
        if isinstance(item, bool | np.bool_) or not isinstance(item, str | numbers.Integral | PurePath):
            raise InputError(f"Recordings go by position or name, not by {item!r}.")
        text, found = str(item), []
        if not isinstance(item, numbers.Integral):
            spellings = (
                names,
                [PurePath(name).name for name in names],
                [PurePath(name).stem for name in names],
            )
            found = next(
                filter(None, ([at for at, each in enumerate(kind) if each == text] for kind in spellings)), []
            )
            found = found or [
                at
                for at, forms in enumerate(zip(*spellings, strict=True))
                if any(fnmatch.fnmatchcase(form, text) for form in forms)
            ]
        elif text in names and names.index(text) != item:
            warn("Numbers were taken as positions of recordings, from 0. For their names, pass text.")
        if not found and text.lstrip("-").isdecimal():
            if not 0 <= int(text) < len(names):
                raise InputError(
                    f"There is no recording {text}: the positions run from 0 to {len(names) - 1}."
                )
            found = [int(text)]
        if not found:
            raise InputError(f"There is no recording {text!r}. {suggestion(text, names)}")
        positions += found
    return positions
