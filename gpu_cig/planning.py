"""Predicting a fit's time: the preparation is run, the search is sampled, and growth is judged by its size."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any

import numpy as np

from gpu_cig.errors import InputError
from gpu_cig.growth.cost import predict_growth_seconds
from gpu_cig.growth.neighborhoods import room_in
from gpu_cig.model.modelled import fit_model
from gpu_cig.options import Options
from gpu_cig.search.best_sets import make_job
from gpu_cig.search.devices import plain_arithmetic, wait_for
from gpu_cig.search.scheduler import Job
from gpu_cig.search.strategy import (
    Size,
    Strategy,
    choose_strategy,
    device_for,
    long_local_search,
    strategy_for_size,
)
from gpu_cig.search.table import Table
from gpu_cig.signals.intake.inputs import take_in

_SAMPLES, _SAMPLE_SECONDS = 5, 0.4
_MOST_SIMULATED_NUMBERS = 10**8


@dataclass(frozen=True)
class Plan:
    strategy: Strategy
    search_seconds: float | None  # None if the search would be refused
    growth_seconds: float = 0.0
    basis: str = "from samples of it"
    preparation_seconds: float | None = None  # None if the data is too large to prepare just for a plan


def plan_for_data(data: Any, blocks: Any, names: Sequence[str] | None, options: Options) -> Plan:
    began = perf_counter()
    series = take_in(data, blocks, names, options)
    if long := long_local_search(series, options):
        strategy, basis = (
            strategy_for_size(long[0], options),
            "roughly: from its size alone, on two CPU cores",
        )
        return Plan(strategy, None if strategy.objection() else long[1], basis=basis)
    with plain_arithmetic(device := device_for(options)):
        prepared = fit_model(series, options, device).prepared
        strategy = choose_strategy(prepared, options)
    preparation_seconds = perf_counter() - began
    if strategy.objection():
        return Plan(strategy, None)
    with plain_arithmetic(strategy.device):
        began = perf_counter()
        job = make_job(prepared.blocks, prepared.targets, options.rho_min is None, strategy)
        wait_for(strategy.device)
        seconds = perf_counter() - began + predict_seconds(job, strategy.working_bytes)
    if prepared.noise is None:
        return Plan(strategy, seconds, preparation_seconds=preparation_seconds)
    size = strategy.size
    growth_seconds = predict_growth_seconds(
        size.d,
        size.n_blocks,
        room_in(prepared.blocks),
        strategy.device.type,
        targets=size.n_targets,
        cap=options.cap,
        dense=strategy.engine is not None,
        is_complex=prepared.blocks.parts == 2,
    )
    return Plan(strategy, seconds, growth_seconds, preparation_seconds=preparation_seconds)


def plan_for_shape(n_blocks: int, length: int, d: int, options: Options) -> Plan:
    size = Size(d, n_blocks, n_blocks * length, len(options.nodes or range(d)), min(options.depth, d - 1), 8)
    if (strategy := strategy_for_size(size, options)).objection():
        return Plan(strategy, None)
    if n_blocks * length * d > _MOST_SIMULATED_NUMBERS:
        raise InputError(
            "That shape is too large to simulate. Plan with the data's own files, or shorter blocks."
        )
    noise = np.random.default_rng(0).standard_normal((n_blocks, length, d))
    basis = "from samples of it on noise; strongly correlated data can take several times as long"
    return replace(plan_for_data(noise, None, None, options), basis=basis)


def predict_seconds(job: Job, memory_bytes: int) -> float:
    """Time a stretch in the middle of each fifth of the job, and scale up."""
    if job.units == 0:
        return 0.0

    def timed(units: range, table: Table) -> tuple[float, Table]:
        began = perf_counter()
        table = job.run(units, table, memory_bytes)
        wait_for(job.problem.device)
        return perf_counter() - began, table

    began = perf_counter()
    table = job.start(memory_bytes)
    total, step = perf_counter() - began, job.first_chunk
    # These runs load or compile the kernels. Engines treat the first units and the last differently.
    for units in (range(min(2, job.units)), range(job.units - 1, job.units)):
        _, table = timed(units, table)
    for part in range(_SAMPLES):
        whole = range(job.units * part // _SAMPLES, job.units * (part + 1) // _SAMPLES)
        while whole:
            units = whole[max(0, len(whole) - step) // 2 :][:step]
            seconds, table = timed(units, table)
            if (seconds > _SAMPLE_SECONDS / 2 and step >= job.least_chunk) or units == whole:
                total += seconds * len(whole) / len(units)
                break
            step = max(job.least_chunk, int(step * min(8, _SAMPLE_SECONDS / seconds)))
    return total
