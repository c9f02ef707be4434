"""Graphs for the simulators, as sorted lists of edges (i, j) with i < j."""

import math

import numpy as np

from gpu_cig.experiments.settings import SimulationOptions

Edges = list[tuple[int, int]]


def chain(options: SimulationOptions, random: np.random.Generator) -> Edges:
    return _band(options.d, 1)


def band(options: SimulationOptions, random: np.random.Generator) -> Edges:
    """Each node is joined to the `degree` nodes on either side of it."""
    return _band(options.d, options.degree)


def _band(d: int, reach: int) -> Edges:
    return [(node, other) for node in range(d) for other in range(node + 1, min(d, node + reach + 1))]


def grid(options: SimulationOptions, random: np.random.Generator) -> Edges:
    """As square as d allows; the last row may be short."""
    d = options.d
    width = math.isqrt(d - 1) + 1
    across = [(node, node + 1) for node in range(d - 1) if (node + 1) % width]
    return sorted(across + [(node, node + width) for node in range(d - width)])


def star(options: SimulationOptions, random: np.random.Generator) -> Edges:
    """Separate stars, each a hub with `degree` leaves. A degree of d - 1 gives one star."""
    return _stars(options.d, options.degree + 1)


def hub(options: SimulationOptions, random: np.random.Generator) -> Edges:
    """The first node of each group is joined to all the others in it."""
    return _stars(options.d, options.group_size)


def _stars(d: int, size: int) -> Edges:
    return [(node - node % size, node) for node in range(d) if node % size]


def cluster(options: SimulationOptions, random: np.random.Generator) -> Edges:
    """Random pairs within each group: about `degree` edges for each node, and at least one in all."""
    pairs = np.concatenate(
        [
            start + np.transpose(np.triu_indices(min(options.group_size, options.d - start), 1))
            for start in range(0, options.d, options.group_size)
        ]
    )
    draws = random.random(len(pairs))
    kept = draws <= max(2 * options.degree / options.group_size, draws.min())
    return [(i, j) for i, j in pairs[kept].tolist()]


def scale_free(options: SimulationOptions, random: np.random.Generator) -> Edges:
    """Preferential attachment: each new node joins `degree` others, chosen in proportion to their degrees."""
    import networkx as nx

    links = min(options.degree, options.d - 1)
    return sorted((min(edge), max(edge)) for edge in nx.barabasi_albert_graph(options.d, links, random).edges)


def bounded_random(options: SimulationOptions, random: np.random.Generator) -> Edges:
    """Random pairs of nodes that still have room, until 85% of all the room is used."""
    d, degree = options.d, options.degree
    wanted = max(1, int(0.85 * d * min(degree, d - 1) / 2))
    edges: set[tuple[int, int]] = set()
    degrees = [0] * d
    for i, j in np.sort(random.integers(d, size=(50 * wanted, 2)), axis=1).tolist():
        if i != j and max(degrees[i], degrees[j]) < degree and (i, j) not in edges:
            edges.add((i, j))
            degrees[i], degrees[j] = degrees[i] + 1, degrees[j] + 1
            if len(edges) == wanted:
                break
    return sorted(edges)


GRAPHS = {
    "random": bounded_random,
    "chain": chain,
    "grid": grid,
    "star": star,
    "hub": hub,
    "scale-free": scale_free,
    "band": band,
    "cluster": cluster,
}
