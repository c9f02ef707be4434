"""Learn the graph of one or more recordings.

The edges go to stdout as CSV; notes, warnings and progress go to stderr.
"""

import argparse
import sys
from functools import partial
from typing import TYPE_CHECKING, Any

from gpu_cig.cli.flags import make_folder, say
from gpu_cig.cli.inputs import add_input_arguments, read_request
from gpu_cig.cli.launch import process_group
from gpu_cig.errors import InputError
from gpu_cig.options import Options
from gpu_cig.schema import whole_number

if TYPE_CHECKING:
    from gpu_cig.graph import Graph
    from gpu_cig.io.read import Dataset


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", metavar="DIR", help="write the edges, the graph and a report to this folder")
    parser.add_argument(
        "--stability",
        metavar="N",
        type=_resamples,
        help="add the share of N resamples in which each edge returns",
    )
    add_input_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    request = read_request(arguments)
    if not request.files:
        raise InputError("Name a file to fit, or try: gpu-cig demo")
    with process_group(request.method) as (rank, method):
        folder = make_folder(arguments.out) if arguments.out and rank == 0 else None
        dataset = request.read()
        for note in dataset.notes if rank == 0 else ():
            say(note)
        graph, stability = _learn(dataset, method, arguments.stability)
    if rank > 0:
        return 0
    from gpu_cig.report.summary import describe
    from gpu_cig.report.tables import edge_table, to_csv, without_blocks

    for note in graph.notes:
        say(note)
    say(describe(graph))
    if folder:
        from gpu_cig.report.output import write_output

        resampled = {"stability": arguments.stability} if arguments.stability else {}
        inputs = {"files": request.files, **request.reading, **resampled}
        write_output(graph, folder, inputs, dataset.notes, stability)
        say(f"wrote {folder / 'report.html'} and the files beside it")
    sys.stdout.write(to_csv(without_blocks(edge_table(graph, stability))))
    return 0


def _learn(
    dataset: "Dataset", method: dict[str, Any], resamples: int | None
) -> "tuple[Graph, list[float] | None]":
    """The graph and, if asked for, the stability of each of its edges."""
    from gpu_cig.learn import learn_graph
    from gpu_cig.stability import Resampler, Resampling

    learn = partial(learn_graph, dataset.data, names=dataset.names, blocks=dataset.blocks, **method)
    if resamples is None:
        return learn(), None
    # Made first, so that data which cannot be resampled costs no search.
    resampling = Resampling(resamples=resamples)
    resampler = Resampler(dataset.data, dataset.blocks, dataset.names, Options(**method), resampling)
    graph, counts = learn(), resampler.count_edges()
    return graph, [counts[edge] / resamples for edge in graph.edges]


def _resamples(text: str) -> int:
    try:
        return whole_number(1)(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(f"must be {error}, not {text!r}") from None
