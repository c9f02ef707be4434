"""Tell which edges of a saved graph differ between recordings, or change over its blocks.

The table goes to stdout as CSV. Recordings go by name, pattern or position from 0.
"""

import argparse
from pathlib import Path

from gpu_cig.cli.flags import say
from gpu_cig.cli.terminal import show_table
from gpu_cig.errors import InputError, listing
from gpu_cig.schema import items

EXAMPLES = """\
gpu-cig compare results                    the two recordings of a graph that has two
gpu-cig compare results --first 'patient*' --second 'control*'
gpu-cig compare results --first 0,1,2 --second 3,4,5 --paired
gpu-cig compare results --changes          the edges that vary over the blocks"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("graph", metavar="GRAPH", help="the folder that fit --out wrote, or its graph.npz")
    for side in ("first", "second"):
        parser.add_argument(f"--{side}", metavar="NAME,...", nargs="+", help=f"the {side} side's recordings")
    parser.add_argument(
        "--paired", action="store_true", help="the sides are the same people, in the same order"
    )
    parser.add_argument("--changes", action="store_true", help="test for any change over the blocks instead")
    parser.add_argument("--fdr", metavar="Q", default=0.05, help="false discovery rate (default: 0.05)")


def run(arguments: argparse.Namespace) -> int:
    from gpu_cig.graph import load_graph
    from gpu_cig.report.summary import describe_changes, describe_comparison

    path = Path(arguments.graph)
    graph, sides = (
        load_graph(path / "graph.npz" if path.is_dir() else path),
        [arguments.first, arguments.second],
    )
    if arguments.changes:
        if any(sides) or arguments.paired:
            raise InputError("--changes looks at all blocks, so it takes no sides.")
        table = graph.changes(arguments.fdr)
        show_table(table.sort_values("p_value", kind="stable"), table["changes"])
        say(describe_changes(table))
        return 0
    names = graph.recordings
    if not any(sides) and len(names) <= 2:
        sides = [[0], [1]]
    elif all(sides):
        sides = [
            [item for text in side for item in ([text] if text in names else items(text))] for side in sides
        ]
    else:
        raise InputError(f"Give --first and --second. The recordings are {listing(names, 25)}.")
    table = graph.compare(sides[0], sides[1], arguments.paired, arguments.fdr)
    show_table(table.sort_values("p_value", kind="stable"), table["differs"])
    if not arguments.first:
        say(f"The first is {listing(names[:1])}, and the second {listing(names[1:])}.")
    say(describe_comparison(table))
    return 0
