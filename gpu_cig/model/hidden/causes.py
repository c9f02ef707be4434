"""How many hidden causes the evidence supports."""

from dataclasses import replace

import numpy as np

from gpu_cig.errors import InputError
from gpu_cig.model.hidden.groups import Groups
from gpu_cig.model.hidden.sketch import Sketch
from gpu_cig.model.overhead import quick_calls
from gpu_cig.signals.workspace import squared
from gpu_cig.text import counted

_MOST_GROUPS = 12  # for choosing the count and the edges; all groups then get their loadings
_SAMPLES_FOR_A_CAUSE = 4
_FIRST_COUNT, _MOST_FOUND = 2, 16
_SPARSE_SHARE = 0.4  # of all pairs; causes that leave more edges than this explain nothing
_DENSE_EITHER_WAY = (
    "Most pairs are linked, with hidden causes or without, so the data cannot settle whether there are any. None was "
    "allowed for. If you know of some, give their number as hidden, or a measured one as confounds."
)
_IN_VAIN = 0.8  # of their price; further causes that cost so much explain next to nothing
_HUB_PATIENCE = 3  # hubs in a row that lower no cost
_HUB_PRICE = 0.6  # of a cause's, as its edges have no places to name. Lower, it takes over from strong causes
_DENSE = 3  # edges for each node
_REHEATED_BAR = 12.0  # a second fall of the bar frees edges that entered before the causes were right
_SPARE_PRICES, _UNSURE_EDGES = 2, 0.1


def most_causes(groups: Groups) -> int:
    """More would have as many loadings as there are pairs, or leave too few samples."""
    varying = int((squared(groups.roots).sum(dim=(0, 2)) > 0).sum())
    return max(0, min((varying - 1) // 2, int(np.median(groups.freedom)) // _SAMPLES_FOR_A_CAUSE))


def fit_causes(
    groups: Groups, asked: int | None, memory_bytes: int, names: list[str]
) -> tuple[Sketch | None, list[str]]:
    """With `asked` causes, or as many as pay for their loadings, and any doubts. None if the samples can stay."""
    most = most_causes(groups)
    if asked is not None and asked > most:
        raise InputError(
            f"hidden must be from 0 to {most} for {groups.d} columns and about "
            f"{np.median(groups.freedom):.0f} free samples at a time, not {asked}."
        )
    with quick_calls(groups.roots.device):
        return _fitted(groups, asked, most, memory_bytes, names)


def _fitted(
    groups: Groups, asked: int | None, most: int, memory_bytes: int, names: list[str]
) -> tuple[Sketch | None, list[str]]:
    stride = -(-len(groups.freedom) // _MOST_GROUPS)
    some = groups if stride == 1 else groups.take(np.arange(0, len(groups.freedom), stride))
    count, doubts = _count(some, min(most, _MOST_FOUND), memory_bytes) if asked is None else (asked, [])
    if count == 0 and groups.removed.numel() == 0:
        return None, doubts
    sketch = Sketch.start(some, count, memory_bytes).settled(prunes=False)
    sketch = replace(sketch, edges=replace(sketch.edges, bar=_REHEATED_BAR)).settled(prunes=False)
    if count and sketch.is_crowded:
        doubts.append(
            f"{groups.d} columns are few for {counted(count, 'hidden cause')} beside their edges, so the data cannot "
            "settle which is which. More columns would help, or a measured cause as confounds."
        )
    hub = sketch.hub() if count else None
    if hub is not None:
        doubts.append(
            f"A hidden cause is nearly the column {names[hub]!r}, whose edges it may have taken. If that column is "
            "the cause, give it as confounds."
        )
    if stride == 1:
        return sketch, doubts
    whole = replace(Sketch.start(groups, count, memory_bytes), edges=replace(sketch.edges, groups=groups))
    return whole.settled(prunes=False, moves_edges=False), doubts


def _count(groups: Groups, most: int, memory_bytes: int) -> tuple[int, list[str]]:
    if most == 0:
        return 0, []
    best = _supported(groups, most, memory_bytes)
    if best.causes == 0 or _hubs_do_as_well(best):
        return 0, []
    if len(best.edges.pairs) > _SPARSE_SHARE * groups.d * (groups.d - 1) / 2:
        return 0, [_DENSE_EITHER_WAY]
    return best.causes, []


def _hubs_do_as_well(best: Sketch) -> bool:
    """Columns that are linked to all others look like hidden causes. But they were recorded.

    The likeliest are regressed out one by one, for as long as that pays. Their leaves predict them as well as the
    causes did.
    """
    assert best.misfits is not None
    # In cleaned data any column that is regressed out takes some of the cleaning with it, and so seems to pay.
    is_cleaned = best.groups.removed.numel() > 0
    if not best.explains_a_column or (is_cleaned and best.hub() is None):
        return False
    prices = best.misfits + _HUB_PRICE * best.cause_price
    rest = _edges_alone(best.groups, best.memory_bytes)
    costs, paid = [rest.cost], 0.0
    while (
        len(rest.edges.pairs) and len(costs) <= _MOST_FOUND and len(costs) - np.argmin(costs) <= _HUB_PATIENCE
    ):
        suspects = {int(rest.edges.degrees.argmax()), rest.groups.most_correlated()}
        rests = {hub: _edges_alone(rest.groups.given(hub), best.memory_bytes) for hub in sorted(suspects)}
        hub, rest = min(rests.items(), key=lambda each: each[1].cost + prices[each[0]])
        paid += prices[hub]
        costs.append(rest.cost + paid)
        if costs[-1] < best.cost:
            return True
    return False


def _edges_alone(groups: Groups, memory_bytes: int) -> Sketch:
    return Sketch.start(groups, 0, memory_bytes).settled(prunes=False)


def _supported(groups: Groups, most: int, memory_bytes: int) -> Sketch:
    """It comes down from too many, since edges fill in for a cause more readily than they give way to one."""
    count = min(most, _FIRST_COUNT)
    start = Sketch.start(groups, count, memory_bytes).settled(prunes=True)
    best = _cheapest_below(start)
    # Several causes may not pay a few at a time, but they then leave a dense graph.
    while start.causes == count < most and (
        best.causes == count or len(best.edges.pairs) > _DENSE * groups.d
    ):
        tried, count = count, min(most, 2 * count)
        start = Sketch.start(groups, count, memory_bytes).settled(prunes=True)
        more = _cheapest_below(start, best, tried)
        if more.cost + _margin(more) < best.cost:
            best = more
        elif more.cost > best.cost + _IN_VAIN * best.cause_price * max(1, more.causes - best.causes):
            break
    return best


def _margin(sketch: Sketch) -> float:
    """A tie goes to the graph. Costs are those of local optima, which differ the more the more edges there are."""
    return (_SPARE_PRICES + _UNSURE_EDGES * len(sketch.edges.pairs)) * sketch.edges.price


def _cheapest_below(sketch: Sketch, rival: Sketch | None = None, tried: int = 0) -> Sketch:
    """With more causes than the `rival`, the best of the counts up to `tried`.

    A cause less saves at most its price. So a descent ends where it could beat the rival only by retracing them.
    """
    best, down_to = sketch, 0 if rival is None else rival.causes + 1
    while sketch.causes > down_to:
        if rival and sketch.cost - sketch.cause_price * max(1, sketch.causes - tried) > rival.cost:
            break
        sketch = sketch.with_causes(max(down_to, sketch.causes - 1 - sketch.causes // 8)).settled(
            prunes=False
        )
        if sketch.cost < best.cost + _margin(best):
            best = sketch
        elif sketch.cost > best.cost + best.cause_price:
            break
    return best
