"""The stages of one call of `learn_graph`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch

from gpu_cig import __version__
from gpu_cig.growth.backend import Backend, kernels_are_loaded
from gpu_cig.growth.grow import Growth, grow
from gpu_cig.growth.known import among
from gpu_cig.growth.rounds import Start
from gpu_cig.model.modelled import Modelled, fit_model
from gpu_cig.options import REGIMES, Options, names_columns
from gpu_cig.run import Run
from gpu_cig.search.best_sets import find_best_sets, make_job
from gpu_cig.search.checkpoint import Checkpoint, checkpoint_for
from gpu_cig.search.host_memory import return_freed_memory
from gpu_cig.search.problem import Problem
from gpu_cig.search.strategy import Strategy, choose_strategy
from gpu_cig.selection.arrays import Causes, SetTable
from gpu_cig.selection.calibrated import CALIBRATION, select
from gpu_cig.selection.courses import trace_courses
from gpu_cig.selection.delay_tracing import trace_delays
from gpu_cig.selection.diagnostics import cut_short, exact_dependences, too_eager
from gpu_cig.selection.edge_tests import assess_pairs
from gpu_cig.selection.record import GraphRecord
from gpu_cig.selection.rescoring import moments_on, pairs_in, rescore_sets
from gpu_cig.signals.cutting.places import block_places
from gpu_cig.signals.editions import is_older
from gpu_cig.signals.intake.inputs import take_in
from gpu_cig.signals.prepare import Prepared

_TRACED_FDR = 0.2  # courses are kept for the edges that a reselection up to this rate can have


@dataclass(frozen=True)
class Fit:
    options: Options
    run: Run
    model: Modelled
    strategy: Strategy
    settings: dict[str, Any]
    checkpoint: Checkpoint | None

    @classmethod
    def prepare(cls, data: Any, labels: Any, names: Sequence[str] | None, options: Options) -> Self:
        """Mend the data, take out delays and hidden causes, and refuse what cannot be searched."""
        run = Run.start(options)
        identity = run.saved.identity if run.saved else None
        with run.on_its_device("preparing the data") as gauge:
            series = take_in(data, labels, names, options, as_released=is_older(identity))
            run.announce_a_long_search(series, options)
            model = fit_model(series, options, run.device, identity, gauge.reach)
            strategy = choose_strategy(model.prepared, options, run.team, identity)
            strategy.check(run.team.size)
            settings = _settings(model, strategy, options)
            checkpoint = checkpoint_for(model.prepared, settings, options, run.team, run.saved)
        return cls(options, run, model, strategy, settings, checkpoint)

    @property
    def prepared(self) -> Prepared:
        return self.model.prepared

    def search(self) -> tuple[Problem, list[np.ndarray]]:
        """The best sets. The engine does not outlive this, since growth needs its memory."""
        prepared, run = self.prepared, self.run
        self._make_room()
        with run.stage("forming the correlations"):
            job = make_job(prepared.blocks, prepared.targets, self.options.rho_min is None, self.strategy)
        return job.problem, find_best_sets(job, self.strategy, run.team, self.checkpoint, run.progress)

    def grow(self, problem: Problem, best_sets: list[np.ndarray]) -> tuple[SetTable, Growth | None]:
        """Score the best sets and, under the calibrated rule, grow from them."""
        blocks, noise, run = self.prepared.blocks, self.prepared.noise, self.run
        self._make_room()
        with run.stage("scoring the best sets"):
            table, residuals = rescore_sets(problem, blocks, self.prepared.nodes, best_sets)
        if noise is None:
            return table, None
        strategy = self.strategy
        compiled = strategy.engine is not None and strategy.engine.name == "numba"
        compiled |= self.options.engine == "auto" and strategy.device.type == "cpu" and kernels_are_loaded()
        backend = Backend(problem, strategy.working_bytes, compiled)
        start = Start(table.sets, residuals, table.searched, self.model.known, self.settings["cap"])
        return table, grow(backend, blocks, noise, start, run.team, self.checkpoint, run.progress)

    def weigh(self, problem: Problem, table: SetTable, growth: Growth | None) -> GraphRecord:
        """All that a `Graph` selects its edges from."""
        prepared, cap, run = self.prepared, self.settings["cap"], self.run
        blocks, series = prepared.blocks, prepared.series
        doubts = prepared.doubts + exact_dependences(
            table, series.names, int((blocks.freedom - prepared.s_max).sum())
        )
        with run.stage("testing the edges"):
            delays = trace_delays(self.model.delays, prepared) if self.model.delays else None
            delayed = np.sort(delays.ends, axis=1) if delays else np.zeros((0, 2), dtype=np.int64)
            pairs, tests, courses = pairs_in(table, prepared.targets), None, None
            if growth is not None:
                pairs, tests = run.team.on_leader(
                    lambda: assess_pairs(growth, table.sets, table.searched, self.model.known, delayed, cap)
                )
                doubts += too_eager(growth.excess)
                doubts += cut_short(pairs, tests, table.searched, series.names, cap, growth.room)
            moments = moments_on(problem, blocks, pairs)
        if growth and tests and prepared.noise:
            chosen = select(table, moments, tests, max(self.options.fdr, _TRACED_FDR), "or").chosen
            wanted = run.team.on_leader(lambda: chosen.any(axis=1) | among(pairs, self.model.known.required))
            courses = trace_courses(blocks, prepared.noise, growth, pairs, wanted, run.team, run.progress)
        return GraphRecord(
            names=series.names,
            block_labels=blocks.labels,
            recordings=[source.name for source in series.sources],
            places=block_places(series, prepared.block_length, blocks.labels),
            settings=self.settings,
            doubts=doubts + self.strategy.doubts_under(self.options),
            notes=series.notes,
            table=table,
            moments=moments,
            tests=tests,
            courses=courses,
            delays=delays,
            causes=Causes(self.model.effects) if self.model.hidden else None,
            hertz=series.hertz,
        )

    def _make_room(self) -> None:
        if self.options.memory_limit:
            return_freed_memory()


def _settings(model: Modelled, strategy: Strategy, options: Options) -> dict[str, Any]:
    """What a graph records of how it was learnt."""
    prepared, known = model.prepared, model.known
    return {
        "s_max": prepared.s_max,
        "cap": None if options.cap is None else prepared.s_max,
        "rho_min": options.rho_min,
        "fdr": options.fdr,
        "min_strength": options.min_strength,
        "rule": options.rule,
        "hidden": model.hidden,
        "max_lag": model.max_lag,
        "lags_tried": model.lags_tried,
        "band": None if options.band is None else list(options.band),
        "required": known.required.tolist() or None,
        "forbidden": known.forbidden.tolist() or None,
        "long": None if options.long is None else list(options.long),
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
