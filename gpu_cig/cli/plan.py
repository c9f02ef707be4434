"""Predict the evaluations, memory and time of a fit on this device.

Give the files and flags of `fit`, or --shape in place of the files. It prepares the data as a fit would, and
takes a few seconds more.
"""

import argparse
import re
from typing import TYPE_CHECKING

from gpu_cig.cli.flags import say
from gpu_cig.cli.inputs import add_input_arguments, read_request
from gpu_cig.errors import InputError, format_bytes, format_count, format_seconds
from gpu_cig.options import Options
from gpu_cig.progress import working_on

if TYPE_CHECKING:
    from gpu_cig.planning import Plan

EXAMPLES = "gpu-cig plan recording.csv --s-max 4\ngpu-cig plan --shape 8,64,2000"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--shape", metavar="B,L,D", help="plan for B blocks of L samples of D variables")
    add_input_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    request = read_request(arguments)
    if bool(request.files) == bool(arguments.shape):
        raise InputError("Give either files or --shape B,L,D.")
    shape = _shape(arguments.shape) if arguments.shape else None
    options = Options(**request.method)
    from gpu_cig.planning import plan_for_data, plan_for_shape

    with working_on("planning", options.progress):
        if shape:
            plan = plan_for_shape(*shape, options)
        else:
            dataset = request.read()
            for note in dataset.notes:
                say(note)
            plan = plan_for_data(dataset, None, None, options)
    strategy, size = plan.strategy, plan.strategy.size
    search = f"exact, {strategy.engine.name} engine" if strategy.engine else "local (approximate)"
    print(f"size         d={size.d}, {size.n_samples} samples in {size.n_blocks} blocks, s_max={size.s_max}")
    print(f"search       {search}, on {strategy.device}")
    print(f"evaluations  {format_count(size.evaluations)}{'' if strategy.engine else ' for an exact search'}")
    print(
        f"memory       {format_bytes(strategy.resident_bytes)} held, plus chunks that fit in what is left of "
        f"{format_bytes(strategy.memory_limit)}"
    )
    if plan.search_seconds is None:
        print(f"refused      {strategy.objection()}")
    else:
        _print_times(plan, plan.search_seconds)
    return 0


def _print_times(plan: "Plan", search_seconds: float) -> None:
    whole = (plan.preparation_seconds or 0) + search_seconds + plan.growth_seconds
    scope = "the search alone" if plan.preparation_seconds is None else "the whole fit"
    print(f"time         about {format_seconds(whole)} for {scope}")
    if plan.preparation_seconds is not None:
        print(f"  preparing  {format_seconds(plan.preparation_seconds)}, as it took just now")
    print(f"  searching  {format_seconds(search_seconds)}, {plan.basis}")
    if plan.growth_seconds:
        print(
            f"  growing    {format_seconds(plan.growth_seconds)}, with the edge tests, roughly: from its size alone"
        )


def _shape(text: str) -> tuple[int, int, int]:
    match = re.fullmatch(r"([1-9]\d*)[,x]([1-9]\d*)[,x]([2-9]|[1-9]\d+)", text.replace(" ", ""))
    if not match:
        raise InputError(
            f"--shape must be three whole numbers such as 8,64,256, with D above 1, not {text!r}."
        )
    return int(match[1]), int(match[2]), int(match[3])
