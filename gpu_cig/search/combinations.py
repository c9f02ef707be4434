"""Subsets of range(d) by their lexicographic rank.

A subset is a prefix and one last member. Engines are handed ranges of prefixes, and try every last
member above each. The prefixes of the subsets of size k are the subsets of range(d - 1) of size k - 1. A prefix in
turn is a parent and one member.
"""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from functools import lru_cache
from math import comb
from typing import NamedTuple, Self

import torch
from torch import Tensor


def rank_of(subset: Sequence[int], d: int) -> int:
    size = len(subset)
    later = sum(comb(d - 1 - member, size - place) for place, member in enumerate(subset))
    return comb(d, size) - 1 - later


def subset_at(rank: int, d: int, size: int) -> list[int]:
    later = comb(d, size) - 1 - rank
    subset = []
    for left in range(size, 0, -1):
        above = bisect_right(range(d), later, key=lambda count, left=left: comb(count, left)) - 1  # type: ignore[misc]
        later -= comb(above, left)
        subset.append(d - 1 - above)
    return subset


def subsets_at(ranks: range, d: int, size: int, device: torch.device) -> Tensor:
    """`subset_at` for a whole range at once: (len(ranks), size), built on the device."""
    last = comb(d, size) - 1
    later = torch.arange(last - ranks.start, last - ranks.stop, -1, device=device)
    subsets = later.new_empty(len(ranks), size)
    for place in range(size):
        counts = _binomials(d, size - place).to(device, non_blocking=True)
        above = torch.searchsorted(counts, later, right=True) - 1
        later = later - counts[above]
        subsets[:, place] = d - 1 - above
    return subsets


@lru_cache(maxsize=64)
def _binomial_values(d: int, size: int) -> tuple[int, ...]:
    return tuple(min(comb(count, size), 2**63 - 1) for count in range(d))


def _binomials(d: int, size: int) -> Tensor:
    return torch.tensor(_binomial_values(d, size), device="cpu")


def prefix_range(subsets: range, d: int, size: int) -> range:
    """The prefixes for a range of subset ranks. Ranges that tile the subsets tile the prefixes."""

    def prefix_rank(rank: int) -> int:
        if rank == comb(d, size):
            return comb(d - 1, size - 1)
        return rank_of(subset_at(rank, d, size)[:-1], d - 1)

    return range(prefix_rank(subsets.start), prefix_rank(subsets.stop))


def subset_range(prefixes: range, d: int, size: int) -> range:
    """The ranks of all subsets that begin with one of these prefixes."""

    def first_subset(rank: int) -> int:
        if rank == comb(d - 1, size - 1):
            return comb(d, size)
        prefix = subset_at(rank, d - 1, size - 1)
        return rank_of([*prefix, prefix[-1] + 1 if prefix else 0], d)

    return range(first_subset(prefixes.start), first_subset(prefixes.stop))


class Parents(NamedTuple):
    """Prefixes, grouped by all members but their last. The tensors are on the host."""

    members: Tensor  # (n, k)
    firsts: Tensor  # (n,): a parent's prefixes end in each member from this one
    stops: Tensor  # (n,): up to this one

    def take(self, rows: Tensor) -> Self:
        return type(self)(*(part[rows] for part in self))

    def prefixes(self, most: int) -> Iterator[Tensor]:
        """(at most `most`, k + 1) at a time, in the parents' order."""
        ends = (self.stops - self.firsts).cumsum(0)
        for part in pieces(range(int(ends[-1]) if len(ends) else 0), most):
            places = torch.arange(part.start, part.stop, device="cpu")
            at = torch.searchsorted(ends, places, right=True)
            yield torch.cat([self.members[at], (self.stops[at] - ends[at] + places)[:, None]], dim=1)


def parents_of(prefixes: range, d: int, size: int, most: int) -> Iterator[Parents]:
    """At most `most` at a time. The first and the last parent may be there in part."""
    first, last = (subset_at(rank, d - 1, size - 1) for rank in (prefixes[0], prefixes[-1]))
    whole = range(rank_of(first[:-1], d - 2), rank_of(last[:-1], d - 2) + 1)
    for ranks in pieces(whole, most):
        members = subsets_at(ranks, d - 2, size - 2, torch.device("cpu"))
        firsts = members[:, -1] + 1 if size > 2 else members.new_zeros(1)
        stops = torch.full_like(firsts, d - 1)
        if ranks.start == whole.start:
            firsts[0] = first[-1]
        if ranks.stop == whole.stop:
            stops[-1] = last[-1] + 1
        yield Parents(members, firsts, stops)


def pieces(whole: range, step: int) -> Iterator[range]:
    """Consecutive ranges of at most `step`, and at least one, that make up `whole`."""
    step = max(1, step)
    return (range(start, min(start + step, whole.stop)) for start in range(whole.start, whole.stop, step))
