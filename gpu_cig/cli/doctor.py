"""Check every engine on this device against the cholesky engine, and a whole fit against the CPU's."""

import argparse
from typing import TYPE_CHECKING

from gpu_cig import __version__
from gpu_cig.errors import InputError
from gpu_cig.options import ENGINES, Options

if TYPE_CHECKING:
    import torch

EXAMPLES = "gpu-cig doctor --device cuda:1"
_WHOLE_FIT = "whole fit"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--device", default="auto", help="cpu, cuda or cuda:N (default: a GPU if there is one)"
    )


def run(arguments: argparse.Namespace) -> int:
    import torch

    from gpu_cig.search.devices import current, resolve_device

    device = resolve_device(Options(device=arguments.device).device)
    about = (
        torch.cuda.get_device_name(device) if device.type == "cuda" else f"{torch.get_num_threads()} threads"
    )
    print(f"gpu_cig {__version__}, torch {torch.__version__}, {device} ({about})", flush=True)
    healthy = True
    for name in (*ENGINES, _WHOLE_FIT):
        try:
            with current(device):
                fault, line = _examine_a_fit(device) if name == _WHOLE_FIT else _examine(name, device)
        except InputError as error:
            fault, line = False, f"skipped: {error}"
        except Exception as error:  # reporting such failures is what this command is for
            fault, line = True, f"FAILED: {type(error).__name__}: {error}"
        healthy &= not fault
        print(f"{name:<9} {line}", flush=True)
    return 0 if healthy else 1


def _examine_a_fit(device: "torch.device") -> tuple[bool, str]:
    from gpu_cig.experiments.device_check import fit_disagreement

    if fault := fit_disagreement(device):
        return True, f"FAILED: {fault}"
    return False, "agrees with the CPU's kernels in its steps, delays, hidden causes, edges and weights"


def _examine(name: str, device: "torch.device") -> tuple[bool, str]:
    from gpu_cig.planning import plan_for_shape
    from gpu_cig.search.engines.registry import engine_named
    from gpu_cig.search.engines.verification import disagreement

    # The reference itself is checked against a second engine, which shares none of its arithmetic.
    reference = "prefix" if name == "cholesky" else "cholesky"
    if fault := disagreement(engine_named(name, device), engine_named(reference, device), device):
        return True, f"FAILED: {fault}"
    plan = plan_for_shape(8, 64, 256, Options(rho_min=0, search="exact", engine=name, device=str(device)))
    if plan.search_seconds is None:
        return False, f"agrees with {reference}; not timed: {plan.strategy.objection()}"
    rate = plan.strategy.size.evaluations / plan.search_seconds
    return False, f"agrees with {reference}; {rate:.1e} evaluations/s at d=256, s_max=3, B=8"
