"""Write a simulated recording (data.csv) with its true edges (truth.csv)."""

import argparse
import dataclasses
import json

from gpu_cig.cli.flags import add_flags, given, make_folder, say
from gpu_cig.experiments.settings import SimulationOptions

EXAMPLES = "gpu-cig simulate --graph hub --d 100 --length 100 --out sim"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", metavar="DIR", required=True, help="the folder to write to")
    parser.add_argument("--format", choices=("csv", "npy"), default="csv", help="of the data (default: csv)")
    add_flags(parser, SimulationOptions, "process")


def run(arguments: argparse.Namespace) -> int:
    options = given(vars(arguments), SimulationOptions)
    folder = make_folder(arguments.out)
    import numpy as np

    from gpu_cig.experiments.simulation import simulate
    from gpu_cig.io.storage.atomic import replacing, write_text

    simulation = simulate(**options)
    # The truth uses the names that `fit` will print: an .npy has none, so its columns are numbered.
    prefix = "x" if arguments.format == "csv" else ""
    with replacing(path := folder / f"data.{arguments.format}") as stream:
        if arguments.format == "csv":
            header = ",".join(f"{prefix}{column}" for column in range(simulation.options.d))
            np.savetxt(stream, simulation.data, "%.9g", ",", header=header, comments="")
        else:
            np.save(stream, simulation.data)
    edges = "".join(f"{prefix}{i},{prefix}{j}\n" for i, j in simulation.edges)
    write_text(folder / "truth.csv", "source,target\n" + edges)
    record = {"format": "gpu_cig simulation", "version": 1, **dataclasses.asdict(simulation.options)}
    write_text(folder / "simulation.json", json.dumps(record, indent=2) + "\n")
    say(f"wrote {path} ({len(simulation.data)} rows) and its {len(simulation.edges)} true edges in truth.csv")
    return 0
