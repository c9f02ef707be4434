"""How much noisier a lagged product is than it would be for independent Gaussian rows."""

import numpy as np
import torch
from torch import Tensor

from gpu_cig.model.delays.news import News
from gpu_cig.model.delays.own_past import OwnPast
from gpu_cig.model.delays.timeline import Timeline

_MOST_ROWS = 2**13
_SIGNIFICANT_ERRORS = 3
_MOST_GAUSSIAN_RATIO = 3  # that any link between Gaussian columns gives
_MOST_GAUSSIAN_SQUARE = 25.0
# As many as a random walk without its trend seems to have. The χ² of two such is twice too large.
_WALK_RETURNS = 25.0


def product_noise(own: OwnPast, timeline: Timeline, lags: int) -> Tensor:
    """(targets, lags, sources), at least 1."""
    rows = np.flatnonzero(timeline.history >= max(lags, own.order))
    ratios = _coincidence(own.news, rows, lags)
    # A column with a memory carries a jump on to other lags, where its one coincidence would count again.
    lone = torch.maximum(ratios.amax(dim=1) - _MOST_GAUSSIAN_RATIO, _jumps_in_turn(timeline, lags))
    lingering = 1 + lone * (1 - own.shares).clamp(0, 1).float()
    return torch.maximum(ratios, lingering[:, None]) * _wandering(own, len(rows))[:, None]


def _jumps_in_turn(timeline: Timeline, lags: int) -> Tensor:
    """(targets, sources): the noise that each column's largest step adds, where the target's follows the source's.

    Two stocks that split in the same month are such a case. Their difference stands out between the two steps, and
    so seems to foretell the second. The more rows lie between them, the less.
    """
    table, workspace = timeline.table, timeline.workspace
    largest, total = torch.zeros(2, table.d, dtype=torch.float32, device=workspace.device)
    at = torch.zeros_like(largest, dtype=torch.int32)
    for rows in table.slabs():
        steps = table.read(rows, 1).diff(dim=0).float().square_()
        steps *= workspace.upload(timeline.history[rows, None] > 0)
        peaks, places = steps.max(dim=0)
        at, largest = torch.where(peaks > largest, places.int() + rows.start, at), largest.maximum(peaks)
        total = total + steps.sum(dim=0)
    excess = (largest * len(table) / (total + 1e-12) - _MOST_GAUSSIAN_SQUARE).clamp(min=0)
    gaps = at[:, None] - at
    return excess.outer(excess) * (gaps > 0) / (len(table) * (gaps - lags).clamp(min=1))


def _wandering(own: OwnPast, rows: int) -> Tensor:
    """(d, d). Two columns that are nearly random walks seem to pull on each other, as Dickey and Fuller's test of one
    seems to pull on itself. That fades as they return to their means more often."""
    returns = (2 * rows * (1 - own.weights.sum(dim=1)) ** 2 / own.shares).clamp(min=_WALK_RETURNS).float()
    return 1 + (_WALK_RETURNS / torch.maximum(returns, returns[:, None])) ** 2


def _coincidence(news: News, rows: np.ndarray, lags: int) -> Tensor:
    """E[u²v²] / (E[u²]·E[v²]).

    Bursts, counts and a market's wild days raise it, so that a few coincidences cannot pass for a link.
    """
    at = rows[:: -(-len(rows) // _MOST_ROWS)]

    def squares(lag: int) -> Tensor:
        values = news.take(at - lag).square_()
        return values.div_(values.mean(dim=0).clamp(min=1e-12))

    now = squares(0).T / len(at)
    ratios = torch.stack([now @ squares(lag) for lag in range(1, lags + 1)], dim=1)
    # Under the Gaussian law one ratio has the variance 8 / n.
    is_clear = ratios > 1 + _SIGNIFICANT_ERRORS * (8 / len(at)) ** 0.5
    return torch.where(is_clear, ratios, ratios.mean(dim=2, keepdim=True).clamp(min=1))
