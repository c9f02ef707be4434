"""How whole default fits scale, where their time goes, and what peers take. Run it with nothing else running.

Needs the `peers` extra and Linux; the section `peers` also needs R with the package huge.
"""

import argparse
import statistics
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import peer_methods
import studies
import torch
from children import Child, FitError
from compare_pcmci import pcmci_plus
from default_fits import default_graph, warm_up
from measuring import header, in_new_process, positive, row, run_sections, seconds, seconds_and_added_bytes
from ranks import on_ranks

from gpu_cig import learn_graph
from gpu_cig.experiments import simulate

_LAUNCH_SECONDS = 5e-6
_MEMORY_LIMIT = 2**28


def device_seconds(events: list[Any]) -> float:
    """The time within outermost torch operations and CPU kernels, less what the host would spend to launch each."""
    outermost = [event for event in events if event.cpu_parent is None]
    return sum(max(0, event.cpu_time_total / 1e6 - _LAUNCH_SECONDS) for event in outermost)


def host(arguments: argparse.Namespace) -> None:
    """The profiler's own cost counts as the host's."""
    header("Workload", "Time under the profiler", "On the host", "Share")
    warm_up()
    for name in studies.available(arguments.data):
        fit = partial(default_graph, studies.load(name, arguments.data))
        fit()
        with torch.profiler.profile() as profile:
            whole = seconds(fit)
        left = whole - device_seconds(profile.events())
        row(name, f"{whole:.2f} s", f"{left:.2f} s", f"{left / whole:.0%}")


def limited_fit(make: Callable[[int], np.ndarray], size: int) -> list[str | float]:
    fit, graphs = partial(learn_graph, device="cpu", progress=False, memory_limit=_MEMORY_LIMIT), []
    warm_up()
    data = make(size)
    first, added = seconds_and_added_bytes(lambda: graphs.append(fit(data)))
    time = min(first, *(seconds(partial(fit, data)) for _ in range(2)))
    sizes = (f"{each / 1e6:,.0f} MB" for each in (data.nbytes, added, 2 * data.nbytes + _MEMORY_LIMIT))
    return [" × ".join(map(str, data.shape)), len(graphs[0].edges), *sizes, time]


def sizes(arguments: argparse.Namespace) -> None:
    header("Shape", "Edges", "Input", "Memory added", "Twice the input, plus the limit", "Time", "Ratio")
    for make, size in ((studies.long_recording, 10), (studies.people, 6), (studies.people, 20)):
        small, large = (in_new_process(limited_fit, make, each) for each in (size, 10 * size))
        for *cells, time in (small, large):
            row(*cells, f"{time:.2f} s", f"{time / small[-1]:.1f}")


def shared_fit(data: np.ndarray, distributed: bool) -> tuple[float, list[tuple[int, int]]]:
    fit, graphs = partial(learn_graph, device="cpu", progress=False, distributed=distributed), []
    fit(data[:20, :, :100], engine="numba")  # loads the kernels
    torch.distributed.barrier()
    return seconds(lambda: graphs.append(fit(data))), graphs[0].edges


def processes(arguments: argparse.Namespace) -> None:
    """Two fits side by side share nothing but the machine, so their pace is the most that a team could reach."""
    if not arguments.data:
        return
    header("fmri_60, with one thread for each process", "Time", "Fits in the time of one", "Same graph")
    fit = partial(shared_fit, studies.load("fmri_60", arguments.data))
    ways = {"one process": (1, True), "two that share a fit": (2, True), "two with a fit each": (2, False)}
    turns = [[on_ranks(size, partial(fit, shares)) for size, shares in ways.values()] for _ in range(3)]
    alone = statistics.median(turn[0][0] for turn in turns)
    for (name, (size, shares)), runs in zip(ways.items(), zip(*turns, strict=True), strict=True):
        time, is_same = (
            statistics.median(time for time, _ in runs),
            all(run[1] == turns[0][0][1] for run in runs),
        )
        row(name, f"{time:.1f} s", f"{alone / time * (1 if shares else size):.2f}", is_same)


def small(arguments: argparse.Namespace) -> None:
    header("Small fits", "Time")
    truth = simulate(d=20, n_blocks=8, length=200)
    for data in (truth.data[:600], truth.data, truth.blocks):
        row(" × ".join(map(str, data.shape)), f"{seconds(partial(default_graph, data), repeats=9):.3f} s")


def as_blocks(data: Any, name: str) -> np.ndarray:
    """As a peer's user would give them: returns for prices, and a lone recording as one block."""
    values = np.asarray(data, dtype=float)
    values = np.diff(values, axis=0) if name == "stocks" else values
    return values.reshape(-1, *values.shape[-2:])


def peers(arguments: argparse.Namespace) -> None:
    fits = [partial(peer_methods.in_r, "huge_ric"), peer_methods.nilearn_cv, pcmci_plus]
    header("Workload", "huge RIC", "nilearn CV", "PCMCI+")
    noise = np.random.default_rng(0).standard_normal((2, 50, 3))
    for name in studies.available(arguments.data):
        blocks, cells = as_blocks(studies.load(name, arguments.data), name), []
        for fit in fits:
            with Child(partial(fit, noise)) as child:
                try:
                    cells.append(f"{child.call(partial(fit, blocks), False, arguments.time_limit)[1]:.3g} s")
                except FitError as error:
                    cells.append(error.cell)
        row(name, *cells)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--time-limit", type=positive(float), default=60, help="seconds for a peer's fit")
    run_sections(parser, host, sizes, processes, small, peers)
