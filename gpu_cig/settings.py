"""What a graph records of how it was learnt."""

from typing import Any

import torch

from gpu_cig import __version__
from gpu_cig.options import Options, names_columns
from gpu_cig.search.strategy import Strategy
from gpu_cig.selection.calibrated import CALIBRATION
from gpu_cig.signals.prepare import Prepared


def resolved_settings(prepared: Prepared, strategy: Strategy, options: Options) -> dict[str, Any]:
    return {
        "s_max": prepared.s_max,
        "cap": None if options.cap is None else prepared.s_max,
        "rho_min": options.rho_min,
        "fdr": options.fdr,
        "min_strength": options.min_strength,
        "rule": options.rule,
        "block_length": prepared.block_length,
        "center": options.center,
        "transform": prepared.transform,
        "confounds": list(options.confounds) if names_columns(options.confounds) else None,
        "missing": options.missing,
        "nodes": None if options.nodes is None else prepared.nodes.tolist(),
        "search": "exact" if strategy.engine else "local",
        "engine": strategy.engine.name if strategy.engine else None,
        "device": str(strategy.device),
        "criterion": "likelihood" if options.rho_min is None else "variance",
        "calibration": CALIBRATION,
        "versions": {"gpu_cig": __version__, "torch": str(torch.__version__)},
    }
