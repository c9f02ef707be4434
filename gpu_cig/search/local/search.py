"""Local search as a job. Its units are the targets.

Forward steps give each target a set of every size. Then every member of every set is tried against every
other variable, until no set improves. After each pass, the most promising variables form a pool that is
searched exactly, which can replace several members at once.
"""

from functools import cached_property

import torch
from torch import Tensor

from gpu_cig.search.combinations import pieces
from gpu_cig.search.local.cost import target_seconds
from gpu_cig.search.local.pools import best_in_pools, pool_size
from gpu_cig.search.local.scans import SLAB, Scanner
from gpu_cig.search.problem import Problem
from gpu_cig.search.table import Best, Table, empty_table

# Sizes at which a CPU's steps stay near its caches.
_CPU_BATCH, _CPU_TILE, _CPU_STEP_BYTES = 256, 2**17, 2**24
_MOST_FIRST_TARGETS = 128
_SLACK = 1e-4  # for the rounding of a float32 score


class LocalSearch:
    least_chunk = 1
    round_seconds = 5.0  # small batches of targets are much slower

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.units = len(problem.targets) if problem.s_max else 0
        seconds = target_seconds(problem.d, problem.n_blocks, sum(problem.lengths), problem.s_max)
        self.first_chunk = max(1, min(_MOST_FIRST_TARGETS, int(self.round_seconds / seconds)))

    @cached_property
    def scanner(self) -> Scanner:
        """It copies the samples, which a job with no units need not."""
        return Scanner(self.problem)

    def start(self, memory_bytes: int) -> Table:
        return empty_table(self.problem.targets, self.problem.s_max)

    def run(self, units: range, table: Table, memory_bytes: int) -> Table:
        batches = _Batches(self.scanner, memory_bytes)
        table = [Best(best.keys.clone(), best.sets.clone()) for best in table]
        for batch in pieces(units, batches.most_targets):
            at = slice(batch.start, batch.stop)
            _write(table, at, batches.search(self.problem.targets[at]))
        return table

    def to_stored(self, done: int) -> int:
        return done

    from_stored = to_stored


class _Batches:
    """The search of one batch of targets after another, within a memory budget."""

    def __init__(self, scanner: Scanner, memory_bytes: int) -> None:
        self.scanner, self.problem = scanner, scanner.problem
        problem, s_max = self.problem, self.problem.s_max
        number = problem.samples.element_size()
        pool = max(pool_size(problem.d, size) for size in range(1, s_max + 1)) + 1
        # A swap pass sees the members of all sizes, but seldom more than twice those of the largest.
        vectors = 2 * s_max + 1
        slab_numbers = problem.n_blocks * min(SLAB, problem.d)
        target_bytes = 4 * (vectors + 1) * problem.d + 3 * vectors * problem.samples[0].nbytes
        target_bytes += ((3 * pool**2 + s_max**4) * problem.n_blocks + 3 * vectors * slab_numbers) * number
        self.most_targets = self.swap_targets = max(1, memory_bytes // target_bytes)
        self.step_bytes = memory_bytes // 4
        if problem.device.type == "cpu":
            self.most_targets = min(self.most_targets, _CPU_BATCH)
            self.swap_targets = min(self.most_targets, max(8, _CPU_TILE // slab_numbers))
            self.step_bytes = min(self.step_bytes, _CPU_STEP_BYTES)

    def search(self, targets: Tensor) -> Table:
        table: Table = []
        sets = targets.new_empty(len(targets), 0)
        for size in range(1, self.problem.s_max + 1):
            fits = self.scanner.residual_fits(targets, sets)
            table.append(self._search_pools(targets, fits.neg_(), sets, size))
            sets = table[-1].sets
        active = torch.arange(len(targets), device=targets.device)
        while len(active):
            before = [Best(best.keys[active], best.sets[active]) for best in table]
            after = self._swap(targets[active], before)
            _write(table, active, after)
            changed = [(new.sets != old.sets).any(dim=1) for new, old in zip(after, before, strict=True)]
            active = active[torch.stack(changed).any(dim=0)]
        return table

    def _swap(self, targets: Tensor, table: Table) -> Table:
        members, places, counts = _distinct(torch.cat([best.sets for best in table], dim=1))
        scores = self.scanner.weights.new_empty(len(table), len(targets), self.problem.d)
        # A pass costs a product for each distinct member, so targets with equally many go together.
        for part in counts.argsort(stable=True).split(self.swap_targets):
            by_size = list(places[part].split(list(range(1, len(table) + 1)), dim=1))
            used = members[part, : int(counts[part].max())]
            scores[:, part] = self.scanner.swap_scores(targets[part], used, by_size)
        return [
            self._improved(targets, best, ranking, members)
            for best, ranking in zip(table, scores, strict=True)
        ]

    def _improved(self, targets: Tensor, best: Best, ranking: Tensor, members: Tensor) -> Best:
        """On the widest data, a pool is searched only where some swap may be an improvement."""
        rows: Tensor | slice = slice(None)
        if self.scanner.screens:
            ranking.scatter_(1, torch.cat([best.sets, targets[:, None]], dim=1), torch.inf)
            limit = best.keys.log() + _SLACK if self.problem.logarithmic else best.keys * (1 + _SLACK)
            # A NaN counts as promising.
            rows = torch.nonzero(~(ranking.amin(dim=1) > limit)).flatten()
            if len(rows) == 0:
                return best
        part = Best(best.keys[rows], best.sets[rows])
        found = self._search_pools(targets[rows], ranking[rows], part.sets, part.sets.shape[1], members[rows])
        improved = Best(best.keys.clone(), best.sets.clone())
        _write([improved], rows, [part.merge(found)])
        return improved

    def _search_pools(
        self, targets: Tensor, ranking: Tensor, keep: Tensor, size: int, prefer: Tensor | None = None
    ) -> Best:
        """A pool holds `keep` and the other variable that ranks lowest, then `prefer`, then the next lowest."""
        ranking.nan_to_num_(nan=0).clamp_(-1e30, 1e30).scatter_(1, targets[:, None], torch.inf)
        if prefer is not None:
            leader = ranking.scatter_(1, keep, torch.inf).argmin(dim=1, keepdim=True)
            for columns, value in ((prefer, -1e31), (leader, -1e32), (targets[:, None], torch.inf)):
                ranking.scatter_(1, columns, value)
        ranking.scatter_(1, keep, -torch.inf)
        pools = ranking.topk(pool_size(self.problem.d, size), largest=False, sorted=False).indices
        return best_in_pools(self.problem, targets, pools, size, self.step_bytes)


def _distinct(values: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Each row's distinct values, padded with its least; where each value stands among them; their number."""
    ordered, order = values.sort(dim=1)
    ranks = torch.nn.functional.pad((ordered.diff(dim=1) != 0).cumsum(dim=1), (1, 0))
    distinct = ordered[:, :1].expand_as(values).scatter(1, ranks, ordered)
    return distinct, torch.empty_like(ranks).scatter_(1, order, ranks), ranks[:, -1] + 1


def _write(table: Table, rows: Tensor | slice, parts: Table) -> None:
    for best, part in zip(table, parts, strict=True):
        best.keys[rows], best.sets[rows] = part.keys, part.sets
