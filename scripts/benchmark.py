"""The speed and memory of exact search, as Markdown tables. Run it with nothing else running."""

import argparse
import shutil
import subprocess
import tempfile
from functools import partial, partialmethod
from itertools import product
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import torch
from measuring import header, in_new_process, row, run_sections, seconds, seconds_and_added_bytes

from gpu_cig import learn_graph
from gpu_cig.experiments import simulate
from gpu_cig.options import Options
from gpu_cig.planning import plan_for_data
from gpu_cig.search.devices import wait_for
from gpu_cig.search.engines.cpu.engine import NumbaEngine
from gpu_cig.search.strategy import Size

D, S_MAX, BLOCKS, LENGTH = 256, 3, 8, 64
RHO_MIN = 0.05


def evaluations(d: int, s_max: int, n_blocks: int) -> int:
    return Size(d, n_blocks, n_blocks * LENGTH, d, s_max, number_bytes=8).evaluations


def baseline_rate(blocks: np.ndarray, device: torch.device) -> float:
    """A plain float64 gather and Cholesky, over chunks of 4096 (node, subset) pairs."""
    samples = torch.from_numpy(blocks).to(device)
    covariances = samples.mT @ samples / LENGTH
    chunks = torch.rand(30, 4096, D, device=device).topk(S_MAX + 1).indices

    def score() -> None:
        for sets in chunks:
            factors = torch.linalg.cholesky(covariances[:, sets[:, :, None], sets[:, None, :]])
            factors[..., -1, -1].square().mean(dim=0)
        wait_for(device)

    return 30 * 4096 * BLOCKS / seconds(score, 5)


def engines(arguments: argparse.Namespace) -> None:
    device = torch.device(arguments.device)
    baseline = baseline_rate(simulate(d=D, n_blocks=BLOCKS, length=LENGTH).blocks, device)
    print(f"Baseline {baseline:.2e} evaluations/s; {torch.get_num_threads()} threads")
    header("Engine", "d", "Variance", "× baseline", "Likelihood, with growth")

    def measure(title: str, engine: str, d: int) -> None:
        times, data = [], simulate(d=d, n_blocks=BLOCKS, length=LENGTH).blocks
        for rho_min in (RHO_MIN, None):
            options = {"s_max": S_MAX, "rho_min": rho_min, "engine": engine, "device": str(device)}
            if engine == "cholesky":  # a whole search takes half an hour
                times.append(plan_for_data(data, None, None, Options(**options)).search_seconds)
                continue
            learn_graph(data[..., :100], **options)
            times.append(seconds(partial(learn_graph, data, **options), 7 if d == D else 3))
        ratio = evaluations(d, S_MAX, BLOCKS) / times[0] / baseline
        row(title, d, f"{times[0]:.3g} s", f"{float(f'{ratio:.2g}'):,g}", f"{times[1]:.3g} s")

    fastest = "numba" if device.type == "cpu" else "triton"
    for engine, d in product((fastest, "prefix"), (D, 2 * D)):
        measure(engine, engine, d)
    if fastest == "numba":
        with patch.object(NumbaEngine, "__init__", partialmethod(NumbaEngine.__init__, use_bound=False)):
            measure("numba, scoring every set", "numba", D)
    measure("cholesky, sampled", "cholesky", D)


def leaps(arguments: argparse.Namespace) -> None:
    if not (arguments.data and shutil.which("Rscript")):
        return
    eeg = pd.read_csv(arguments.data / "eeg64.csv").to_numpy(float)
    fit = partial(learn_graph, [eeg], rho_min=5, device=arguments.device)
    fit(s_max=4, engine="numba")
    header(
        "s_max, EEG as one block", "leaps, 2 processes", "gpu_cig", "Ratio", "Nodes with the same best set"
    )
    with tempfile.NamedTemporaryFile() as file:
        eeg.T.tofile(file.name)
        for s_max in (4, 5, 6, 7):
            command = ["Rscript", Path(__file__).with_name("leaps.R"), file.name, "64", str(s_max)]
            theirs, *sets = subprocess.run(
                command, capture_output=True, text=True, check=True
            ).stdout.splitlines()
            graphs = []
            ours = seconds(lambda s_max=s_max, graphs=graphs: graphs.append(fit(s_max=s_max)))
            same = sum(
                own[-1] == tuple(map(int, line.split()))
                for own, line in zip(graphs[0].best_sets, sets, strict=True)
            )
            row(s_max, f"{float(theirs):.3g} s", f"{ours:.3g} s", f"{float(theirs) / ours:.1f}", same)


def one_size(d: int, s_max: int, n_blocks: int, engine: str, device: str) -> tuple[float, int]:
    data = simulate(d=d, n_blocks=n_blocks, length=LENGTH).blocks
    fit = partial(learn_graph, rho_min=RHO_MIN, search="exact", engine=engine, device=device)
    fit(data[..., :100], s_max=3)
    if device == "cpu":
        return seconds_and_added_bytes(partial(fit, data, s_max=s_max))
    torch.cuda.reset_peak_memory_stats(device)
    return seconds(partial(fit, data, s_max=s_max)), torch.cuda.max_memory_allocated(device)


def growth(arguments: argparse.Namespace) -> None:
    header("Engine", "d", "s_max", "B", "Evaluations", "Time", "Peak memory added")
    sizes = [(d, 3, 8) for d in (512, 1024, 2048, 4096)] + [
        (256, 4, 8),
        (128, 5, 8),
        (512, 3, 1),
        (512, 3, 32),
    ]
    fastest = "numba" if arguments.device == "cpu" else "triton"
    for *size, engine in [*((*size, fastest) for size in sizes), (1024, 3, 8, "prefix")]:
        time, added = in_new_process(one_size, *size, engine, arguments.device)
        row(engine, *size, f"{evaluations(*size):.1e}", f"{time:.2g} s", f"{added / 1e6:.0f} MB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cpu")
    run_sections(parser, engines, leaps, growth)
