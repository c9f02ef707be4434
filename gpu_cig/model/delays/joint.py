"""Two lagged columns that help only together, such as the two sides of a small difference.

The exact search finds each target's best pair among all columns and lags. Its engines let every variable explain
every other, but a direction must be judged from the past alone. So each target enters as a faint copy of its
residual under noise of its own. That keeps the order of its sets, and makes it useless as a member of another's.
Most often a bound leaves so few pairs that they are simply all tried.
"""

import numpy as np
import torch
from scipy import special
from torch import Tensor

from gpu_cig.model.delays.links import LinkSearch
from gpu_cig.model.delays.regressions import LagFits
from gpu_cig.search.engines.prefix import PrefixEngine
from gpu_cig.search.exact import ExactSearch
from gpu_cig.search.problem import Problem
from gpu_cig.signals.workspace import download

_MOST_CORRELATIONS, _MOST_TRIED = 4 * 10**6, 2**19
_CHANCE_PAIRS = 0.01  # in a whole graph
_COUPLED = 0.5  # the most that the better member may gain alone, as a share of the pair's gain


def add_joint_pairs(search: LinkSearch) -> bool:
    """Tells whether any was found."""
    moments, d, lags = search.moments, search.d, search.shapes.lags
    if len(search.samples) * (d * (lags + 1)) ** 2 > _MOST_CORRELATIONS:
        return False
    past = (moments.d * np.arange(1, lags + 1)[:, None] + np.arange(d)).ravel()
    workspace = moments.workspace

    def with_the_past(variables: np.ndarray) -> Tensor:
        rows = moments.rows(workspace.positions(variables.clip(min=0)), range(1, lags + 1))
        return rows.unflatten(3, (lags, -1))

    among = with_the_past(past[None])[:, 0, ..., :d].flatten(2)
    scales = torch.where(
        among.diagonal(dim1=1, dim2=2) > 1e-9, among.diagonal(dim1=1, dim2=2), torch.inf
    ).rsqrt()
    pulls = among.new_zeros(len(among), d, len(past))
    for batch in search.batches(search.targets, (search.given.shape[1] + search.room) * moments.size // 2):
        variables = search.variables(batch)
        fits = LagFits.of(moments, variables, search.samples)
        residuals = fits.basis[:, :, -1:] * (fits.freedom > 0)[..., None, None]
        products = (residuals @ with_the_past(variables).flatten(3)).view(len(among), len(batch), lags, -1)
        pulls[:, workspace.positions(batch)] = products[..., :d].flatten(2) * scales[:, None]
    pulls *= torch.from_numpy(np.tile(search.allowed, lags)).to(pulls)
    among = among * scales[:, None] * scales[..., None]
    chance = special.chdtri(2 * len(among), _CHANCE_PAIRS / (d * len(past) ** 2 / 2))
    luck, samples = float(chance * search.shapes.excess.max()), workspace.upload(search.samples)[:, None]
    hopeful = _hopeful_pairs(among, pulls, samples, luck)
    if len(hopeful) == 0:
        return False
    if len(among) * d * len(hopeful) <= _MOST_TRIED:
        first, second = hopeful.T
        gains = _gains(
            pulls[..., first], pulls[..., second], among[:, None, first, second], samples[..., None]
        )
        best = hopeful[gains.argmax(dim=1)]
    else:
        best = _best_pairs(among, pulls, search.samples, workspace.memory_bytes)
    (first, second), at = best.clamp(min=0).T, torch.arange(d, device=best.device)
    a, b = pulls[:, at, first], pulls[:, at, second]
    together, alone = (
        _gains(a, b, among[:, first, second], samples),
        (samples * a.square().maximum(b.square())).sum(dim=0),
    )
    sets = download(torch.where(((together > luck) & (alone < _COUPLED * together))[:, None], best, -1))
    targets = np.flatnonzero((sets >= 0).all(axis=1))
    found = search.allowed[targets[:, None], sets[targets] % d].all(axis=1)
    found &= search.sizes()[targets] < search.room
    found &= search.held[targets].any(axis=2).sum(axis=1) + 2 <= search.cap
    if found.any():
        search.hold(targets[found].repeat(2), past[sets[targets[found]]].ravel())
    return bool(found.any())


def _gains(a: Tensor, b: Tensor, c: Tensor, samples: Tensor) -> Tensor:
    """The χ² of two regressors, from their correlations with the target and with each other in each group."""
    return ((a.square() + b.square() - 2 * c * a * b) * (samples / (1 - c.square()).clamp(min=1e-9))).sum(
        dim=0
    )


def _hopeful_pairs(among: Tensor, pulls: Tensor, samples: Tensor, luck: float) -> Tensor:
    """(Q, 2): those that may gain more than `luck` for some target. No pair gains more than (a² + b²) / (1 − |c|)."""
    singles = (samples[..., None] * pulls.square()).sum(dim=0).amax(dim=0)
    couplings = among[0].abs() if len(among) == 1 else among.abs().amax(dim=0)
    return (couplings.mul_(luck).add_(singles).add_(singles[:, None]) > luck).triu_(1).nonzero()


def _best_pairs(among: Tensor, pulls: Tensor, samples: np.ndarray, memory_bytes: int) -> Tensor:
    """(d, 2): places in `among` (G, D, D), given the targets' correlations `pulls` (G, d, D); negative for none."""
    count, d, size = pulls.shape
    correlations = among.new_zeros(count, d + size, d + size)
    correlations[:, d:, d:], correlations[:, :d, d:] = among, pulls / (4 * d) ** 0.5
    correlations[:, d:, :d] = correlations[:, :d, d:].mT
    correlations.diagonal(dim1=1, dim2=2).fill_(1)
    weights = torch.from_numpy(samples / samples.sum()).to(among)
    problem = Problem(
        samples=among.new_zeros(d + size, count),
        lengths=(1,) * count,
        weights=weights,
        shares=weights[:, None].repeat(1, d + size),
        logarithmic=False,
        targets=torch.arange(d, device=among.device),
        s_max=2,
        correlations=correlations,
    )
    job = ExactSearch(PrefixEngine(problem))
    return job.run(range(job.units), job.start(memory_bytes), memory_bytes)[1].sets.long() - d
