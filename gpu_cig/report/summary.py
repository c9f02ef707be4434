"""Results in a sentence."""

from typing import Any

from gpu_cig.graph import Graph
from gpu_cig.options import REGIMES
from gpu_cig.text import counted


def describe(graph: Graph) -> str:
    settings, blocks = graph.settings, len(graph.block_lengths)
    cut = f" (block length {graph.block_length})" if graph.block_length else ""
    cut += " (one for each regime)" * (settings["block_length"] == REGIMES)
    steps = f" after {', '.join(settings['transform'])}" if settings["transform"] else ""
    search = f"exact search on the {settings['engine']} engine" if settings["engine"] else "local search"
    if graph.grown:
        search += f" of sets of up to {graph.s_max}, with {len(graph.grown)} of the nodes grown beyond those"
    return (
        f"{len(graph.edges)} edges among {len(graph.names)} nodes, from {sum(graph.block_lengths)} samples{steps} "
        f"in {blocks} block{'s' * (blocks != 1)}{cut}, by {search} ({settings['device']})."
    )


def describe_changes(changes: Any) -> str:
    if changes["p_value"].isna().all():
        return "There is no change to test: that needs an edge in two blocks or more."
    return f"{changes['changes'].sum():,} of {counted(len(changes), 'edge')} change over the blocks."


def describe_comparison(comparison: Any) -> str:
    count = f"{comparison['differs'].sum():,} of {counted(len(comparison), 'edge')} differ."
    if (comparison["units"] == "recordings").all():
        return f"{count} The recordings are the units."
    return (
        f"{count} With one recording a side, the samples are the units: this holds for these two recordings, "
        "and says nothing of other people or days."
    )
