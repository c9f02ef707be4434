"""The accuracy of the default rule, the automatic steps and local search, as Markdown tables."""

import argparse
import runpy
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from measuring import header, row, run_sections
from scipy import stats

from gpu_cig import learn_graph
from gpu_cig.experiments import compare_edges, simulate
from gpu_cig.experiments.settings import BENCHMARKS, LARGE_DEGREES
from gpu_cig.experiments.simulation import Simulation


def truths(arguments: argparse.Namespace, **options: Any) -> list[Simulation]:
    return [simulate(seed=arguments.first_seed + index, **options) for index in range(arguments.seeds)]


def report(title: str, cases: list[tuple[Any, Any]], **options: Any) -> None:
    scores = [compare_edges(learn_graph(data, **options).edges, edges) for data, edges in cases]
    f1s = [score.f1 for score in scores]
    error = np.std(f1s, ddof=1) / np.sqrt(len(f1s))
    row(
        title,
        f"{np.mean(f1s):.3f} ± {error:.3f}",
        f"{np.mean([score.false_discovery_rate for score in scores]):.3f}",
    )


def processes(arguments: argparse.Namespace) -> None:
    header("Process", "F1", "False discovery rate")
    for name, options in (BENCHMARKS | LARGE_DEGREES).items():
        simulations = truths(arguments, **options)
        report(name, [(truth.blocks, truth.edges) for truth in simulations])
        if name == "short":
            report(
                "short, with means that are not zero",
                [(truth.blocks + 1, truth.edges) for truth in simulations],
            )
        if len(simulations[0].blocks) > 1:
            report(
                f"{name}, block length from the data", [(truth.data, truth.edges) for truth in simulations]
            )


def transforms(arguments: argparse.Namespace) -> None:
    header("Process and transform", "F1", "False discovery rate")
    weights = {"min_weight": 0.6, "max_weight": 0.6, "signs": "steady"}
    lagged = truths(arguments, process="var", graph="chain", d=12, n_blocks=1, length=4096, **weights)
    for transform in (None, "fourier"):
        report(
            f"lagged chain, {transform}", [(truth.data, truth.edges) for truth in lagged], transform=transform
        )
    drifting = truths(arguments, process="drifting", d=30, n_blocks=4, length=256, autocorrelation=0.8)
    for transform in (None, "none", "cosine"):
        cases = [(truth.data, truth.edges) for truth in drifting]
        report(f"drifting AR(1), {transform}", cases, transform=transform)


def faults(arguments: argparse.Namespace) -> None:
    recorded = runpy.run_path(str(Path(__file__).parents[1] / "tests" / "signals" / "faults.py"))
    header("Fault", "F1", 'F1 with transform="none"', "Independent columns: runs with an edge")
    for name, (rows, spoil, _) in recorded["FAULTS"].items():
        runs = []
        for seed in range(arguments.first_seed, arguments.first_seed + arguments.seeds):
            random = np.random.default_rng([seed, 1])
            data, noise = (spoil(recorded["chain"](rows, seed, weight=weight), random) for weight in (0.3, 0))
            scores = (recorded["f1"](data, transform=transform) for transform in (None, "none"))
            runs.append([*scores, bool(learn_graph(noise).edges)])
        mended, plain, false = np.mean(runs, axis=0)
        row(name, f"{mended:.2f}", f"{plain:.2f}", f"{false:.0%}")


def independence(arguments: argparse.Namespace) -> None:
    header("Independent columns", "Empty graphs, 8 blocks", "The same, block length from the data", "No step")
    for coefficient in (0, 0.7):
        options = {"min_weight": 0, "max_weight": 0, "autocorrelation": coefficient}
        noises = [simulate(seed=arguments.first_seed + index, **options).data for index in range(200)]
        given, chosen = ([learn_graph(x, block_length=length) for x in noises] for length in (60, None))
        shares = [np.mean([not graph.edges for graph in graphs]) for graphs in (given, chosen)]
        shares.append(np.mean([not graph.settings["transform"] for graph in chosen]))
        row(f"AR(1) coefficient {coefficient}", *(f"{share:.1%}" for share in shares))


def netsim(arguments: argparse.Namespace) -> None:
    """Two causes of one node are dependent given it, so such pairs count neither as true nor as false."""
    if not arguments.data:
        return
    header("NetSim 4", "F1", "False discovery rate", "F1 if shared children count as false")
    subjects = np.load(arguments.data / "netsim4.npy")[..., 0].transpose(0, 2, 1)
    links = pd.read_csv(arguments.data / "netsim4_edges.csv").to_numpy().tolist()
    spouses = {(i, j) for i, child in links for j, other in links if i < j and child == other}
    spouses -= {tuple(sorted(link)) for link in links}
    for title, recordings in (("groups of five", np.split(subjects, 10)), ("single subjects", subjects)):
        found = [learn_graph(recording).edges for recording in recordings]
        scores = [compare_edges(sorted(set(edges) - spouses), links) for edges in found]
        means = np.mean([[score.f1, score.false_discovery_rate] for score in scores], axis=0)
        strict = np.mean([compare_edges(edges, links).f1 for edges in found])
        row(title, *(f"{mean:.3f}" for mean in (*means, strict)))


def stocks(arguments: argparse.Namespace) -> None:
    if not arguments.data:
        return
    prices = pd.read_csv(arguments.data / "stock_prices.csv")
    sectors = pd.read_csv(arguments.data / "stock_sectors.csv").set_index("ticker").sector
    table = learn_graph(prices).edge_table().sort_values("strength", ascending=False)
    within = sectors[table.source].to_numpy() == sectors[table.target].to_numpy()
    print(f"\nRaw prices: {len(table)} edges; within a sector {within.mean():.1%}, ", end="")
    print(f"and {within[:250].mean():.1%} of the 250 strongest")
    returns = np.diff(np.log(prices.to_numpy()), axis=0)
    scores = stats.norm.ppf(stats.rankdata(returns, axis=0) / (len(returns) + 1))
    blocks = scores[: len(scores) // 250 * 250].reshape(-1, 250, scores.shape[1])
    seen, unseen = (part - part.mean(axis=1, keepdims=True) for part in (blocks[:, ::2], blocks[:, 1::2]))
    for s_max in (None, 3):
        gains = []
        for node, neighbors in enumerate(learn_graph(seen, s_max=s_max).adjacency):
            slopes = np.linalg.pinv(seen[..., neighbors]) @ seen[..., [node]]
            errors = unseen[..., [node]] - unseen[..., neighbors] @ slopes
            gains.append(np.log((unseen[..., node] ** 2).sum(axis=1) / (errors**2).sum(axis=(1, 2))))
        print(f"s_max={s_max}: mean -log(unexplained share) of the odd rows {np.mean(gains):.3f}")


def eeg(arguments: argparse.Namespace) -> None:
    if not arguments.data:
        return
    recorded = pd.read_csv(arguments.data / "eeg64.csv").to_numpy(float)
    whole, random = learn_graph(recorded, block_length=960).edges, np.random.default_rng(0)
    spiked = recorded.copy()
    spiked[random.choice(9000, 5, replace=False)] += 50 * recorded.std() * random.normal(size=(5, 64))
    header(f"EEG, {len(whole)} edges", "F1 against the graph of the recording")
    for title, data in (("without its last 144 rows", recorded[:-144]), ("with five spikes", spiked)):
        row(title, f"{compare_edges(learn_graph(data, block_length=960).edges, whole).f1:.3f}")


def changes(arguments: argparse.Namespace) -> None:
    made = runpy.run_path(str(Path(__file__).parents[1] / "tests" / "differences" / "processes.py"))
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    header("Test", "Found", "False discovery rate", "With no change: runs that report none")
    tests = {
        "changes": lambda seed, fall: (
            learn_graph(made["falling"](seed, fall), block_length=300).changes().query("changes")
        ),
        "changes, block length from the data": lambda seed, fall: (
            learn_graph(made["falling"](seed, fall)).changes().query("changes")
        ),
        "compare": lambda seed, fall: (
            learn_graph(made["people"](seed, 0.8 * fall)).compare(range(12), range(12, 24)).query("differs")
        ),
    }
    for name, test in tests.items():
        scores = [compare_edges(made["pairs"](test(seed, 0.25)), made["CHANGED"]) for seed in seeds]
        quiet = np.mean([test(seed, 0).empty for seed in seeds])
        found, false = np.mean([[score.recall, score.false_discovery_rate] for score in scores], axis=0)
        row(name, f"{found:.1%}", f"{false:.3f}", f"{quiet:.0%}")
    header(
        "Regimes",
        "Boundaries within 10 samples",
        "Other cuts in a run",
        "F1",
        "F1, one length",
        "Stationary: one block",
    )
    runs = []
    for seed in seeds:
        data, ends, edges = made["regimes"](seed)
        graph, plain = (learn_graph(data, block_length=length) for length in ("regimes", None))
        near = np.abs(np.cumsum(graph.block_lengths)[:-1, None] - ends) <= 10
        steady = learn_graph(
            simulate(d=40, n_blocks=1, length=len(data), seed=seed).data, block_length="regimes"
        )
        f1s = (compare_edges(each.edges, edges).f1 for each in (graph, plain))
        runs.append(
            [near.any(axis=0).mean(), (~near.any(axis=1)).sum(), *f1s, len(steady.block_lengths) == 1]
        )
    row("flipping, d=40", *(f"{mean:.3f}" for mean in np.mean(runs, axis=0)))


def local(arguments: argparse.Namespace) -> None:
    def compare(title: str, recordings: list[Any], **options: Any) -> None:
        same = []
        for data in recordings:
            exact, near = (learn_graph(data, search=search, **options) for search in ("exact", "local"))
            for node in range(len(exact.names)):
                same.append(
                    [
                        exact.neighborhoods[node] == near.neighborhoods[node],
                        exact.best_sets[node][3] == near.best_sets[node][3],
                    ]
                )
        row(title, *(f"{share:.1%}" for share in np.mean(same, axis=0)))

    header("Data", "Same neighbourhood as exact search", "Same best set of size 3")
    for name, options in BENCHMARKS.items():
        compare(name, [truth.blocks for truth in truths(arguments, **options)])
    if arguments.data:
        eeg = pd.read_csv(arguments.data / "eeg64.csv")
        compare("EEG, calibrated rule", [eeg], block_length=960)
        compare("EEG, published rule", [eeg], block_length=960, rho_min=5)
        compare(
            "riboflavin, first 500 genes", [[pd.read_csv(arguments.data / "riboflavin.csv").iloc[:, 1:501]]]
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=30)
    # The rule was designed while looking at seeds below 200.
    parser.add_argument("--first-seed", type=int, default=1000)
    run_sections(parser, processes, transforms, faults, independence, netsim, stocks, eeg, changes, local)
