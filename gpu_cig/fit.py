"""The stages of one call of `learn_graph`, and what they share."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch

from gpu_cig import __version__
from gpu_cig.errors import announce, format_count, format_seconds, warn
from gpu_cig.growth.grow import Growth, grow
from gpu_cig.options import REGIMES, Options, names_columns
from gpu_cig.progress import working_on
from gpu_cig.search.best_sets import find_best_sets, make_job
from gpu_cig.search.checkpoint import Checkpoint, checkpoint_for, saved_identity
from gpu_cig.search.devices import one_thread, plain_arithmetic
from gpu_cig.search.engines.registry import MODEST_WORK
from gpu_cig.search.problem import Problem
from gpu_cig.search.strategy import Strategy, choose_strategy, device_for, long_local_search
from gpu_cig.search.team import Team
from gpu_cig.selection.arrays import SetTable
from gpu_cig.selection.calibrated import CALIBRATION, select
from gpu_cig.selection.courses import trace_courses
from gpu_cig.selection.diagnostics import cut_short, exact_dependences
from gpu_cig.selection.edge_tests import assess_pairs
from gpu_cig.selection.record import GraphRecord
from gpu_cig.selection.rescoring import moments_on, pairs_in, rescore_sets
from gpu_cig.signals.places import block_places
from gpu_cig.signals.prepare import Prepared, prepare, take_in

_FEW_NUMBERS = 2**18
_TRACED_FDR = 0.2  # courses are kept for the edges that a reselection up to this rate can have


@dataclass(frozen=True)
class Fit:
    options: Options
    team: Team
    prepared: Prepared
    strategy: Strategy
    settings: dict[str, Any]
    checkpoint: Checkpoint | None

    @classmethod
    def prepare(cls, data: Any, labels: Any, names: Sequence[str] | None, options: Options) -> Self:
        """Mend and cut the data, and refuse what cannot be searched, before any long work."""
        team, device = Team(options.distributed), device_for(options)
        with plain_arithmetic(device), working_on("checking the data", team.rank == 0 and options.progress):
            team.check_devices(device)
            saved = team.on_leader(lambda: saved_identity(options.checkpoint))
            series = take_in(data, labels, names, options)
            if (
                (long := long_local_search(series, options))
                and team.rank == 0
                and options.progress is not False
            ):
                announce(
                    f"a local search of this size takes roughly {format_seconds(long[1])} on two CPU cores"
                )
            prepared = prepare(series, options, saved)
            strategy = choose_strategy(prepared, options, team, saved)
            strategy.check(team.size)
            settings = _settings(prepared, strategy, options)
            return cls(
                options, team, prepared, strategy, settings, checkpoint_for(prepared, settings, options, team)
            )

    @contextmanager
    def on_its_device(self) -> Iterator[None]:
        size = self.strategy.size
        is_small = size.plain_work <= MODEST_WORK and size.d * size.n_samples <= _FEW_NUMBERS
        with plain_arithmetic(self.strategy.device), one_thread(is_small):
            yield

    def search(self) -> tuple[Problem, list[np.ndarray]]:
        """The best sets. The engine does not outlive this, since growth needs its memory."""
        with working_on("forming the correlations", self._progress):
            job = make_job(
                self.prepared.blocks, self.prepared.targets, self.options.rho_min is None, self.strategy
            )
        return job.problem, find_best_sets(
            job, self.strategy, self.team, self.checkpoint, self.options.progress
        )

    def grow(self, problem: Problem, best_sets: list[np.ndarray]) -> tuple[SetTable, Growth | None]:
        """Score the best sets and, under the calibrated rule, grow from them."""
        blocks, noise = self.prepared.blocks, self.prepared.noise
        with working_on("scoring the best sets", self._progress):
            table, residuals = rescore_sets(problem, blocks, self.prepared.nodes, best_sets)
        if noise is None:
            return table, None
        start, memory_bytes = (table.sets, residuals, table.searched), self.strategy.working_bytes
        with one_thread(problem.n_blocks * problem.d**2 <= _FEW_NUMBERS):
            return table, grow(
                problem, blocks, noise, *start, self.settings["cap"], memory_bytes, self.team, self._progress
            )

    def weigh(self, problem: Problem, table: SetTable, growth: Growth | None) -> GraphRecord:
        """All that a `Graph` selects its edges from."""
        prepared, cap = self.prepared, self.settings["cap"]
        blocks, series = prepared.blocks, prepared.series
        doubts = prepared.doubts + exact_dependences(
            table, series.names, int((blocks.freedom - prepared.s_max).sum())
        )
        with working_on("testing the edges", self._progress):
            pairs, tests, courses = pairs_in(table, prepared.targets), None, None
            if growth is not None:
                pairs, tests = assess_pairs(growth, table.sets, table.searched, cap)
                doubts += cut_short(pairs, tests, table.searched, series.names, cap, growth.room)
            moments = moments_on(problem, blocks, pairs)
            if growth and tests and prepared.noise:
                chosen = select(table, moments, tests, max(self.options.fdr, _TRACED_FDR), "or").chosen
                wanted, memory_bytes = chosen[:, 0] | chosen[:, 1], self.strategy.working_bytes
                courses = trace_courses(problem, blocks, prepared.noise, growth, pairs, wanted, memory_bytes)
        return GraphRecord(
            names=series.names,
            block_labels=blocks.labels,
            recordings=[source.name for source in series.sources],
            places=block_places(series, prepared.block_length, blocks.labels),
            settings=self.settings,
            doubts=doubts + self._search_doubts,
            notes=series.notes,
            table=table,
            moments=moments,
            tests=tests,
            courses=courses,
        )

    def warn_of(self, doubts: list[str]) -> None:
        for doubt in doubts if self.team.rank == 0 else ():
            warn(doubt)

    @property
    def _progress(self) -> bool | None:
        return self.team.rank == 0 and self.options.progress

    @property
    def _search_doubts(self) -> list[str]:
        approximate = (
            f"An exact search has {format_count(self.strategy.size.evaluations)} evaluations here, so local search "
            'was used, which can miss a best set. search="exact" (--search exact) insists on all.'
        )
        return [
            *self.strategy.doubts,
            *[approximate] * (self.options.search == "auto" and not self.strategy.engine),
        ]


def _settings(prepared: Prepared, strategy: Strategy, options: Options) -> dict[str, Any]:
    """What a graph records of how it was learnt."""
    return {
        "s_max": prepared.s_max,
        "cap": None if options.cap is None else prepared.s_max,
        "rho_min": options.rho_min,
        "fdr": options.fdr,
        "min_strength": options.min_strength,
        "rule": options.rule,
        "block_length": REGIMES if options.block_length == REGIMES else prepared.block_length,
        "sampling_rate": options.sampling_rate,
        "center": options.center,
        "transform": prepared.transform,
        "confounds": list(options.confounds) if names_columns(options.confounds) else None,
        "missing": options.missing,
        "nodes": None if options.nodes is None else prepared.nodes.tolist(),
        "search": "exact" if strategy.engine else "local",
        "engine": strategy.engine.name if strategy.engine else None,
        "device": str(strategy.device),
        "criterion": "likelihood" if options.rho_min is None else "variance",
        "calibration": CALIBRATION,
        "versions": {"gpu_cig": __version__, "torch": str(torch.__version__)},
    }
