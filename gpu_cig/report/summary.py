"""A graph in one sentence."""

from gpu_cig.graph import Graph


def describe(graph: Graph) -> str:
    settings, blocks = graph.settings, len(graph.block_lengths)
    cut = f" (block length {graph.block_length})" if graph.block_length else ""
    steps = f" after {', '.join(settings['transform'])}" if settings["transform"] else ""
    search = f"exact search on the {settings['engine']} engine" if settings["engine"] else "local search"
    if graph.grown:
        search += f" of sets of up to {graph.s_max}, with {len(graph.grown)} of the nodes grown beyond those"
    return (
        f"{len(graph.edges)} edges among {len(graph.names)} nodes, from {sum(graph.block_lengths)} samples{steps} "
        f"in {blocks} block{'s' * (blocks != 1)}{cut}, by {search} ({settings['device']})."
    )
