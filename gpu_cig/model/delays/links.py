"""Growing each target's set of (column, lag), forward and backward, until the p-values ask for no more."""

import numpy as np
import torch
from torch import Tensor

from gpu_cig.false_discoveries import log_threshold
from gpu_cig.growth.lists import Lists
from gpu_cig.model.delays.evidence import Shapes, sums_of_squares
from gpu_cig.model.delays.moments import LagMoments
from gpu_cig.model.delays.outsiders import Outsiders
from gpu_cig.model.delays.regressions import LagFits
from gpu_cig.signals.ranks import middles_of
from gpu_cig.signals.workspace import download

RATE = 0.1  # of false discoveries among the links that are conditioned on
_HYSTERESIS = 0.7  # in log p
_NOMINEES, _MOST_ENTRIES, _MOST_ROUNDS = 6, 2, 24
_SAMPLES_FOR_A_WEIGHT, _MOST_WEIGHTS = 5, 48
_FEWEST_FOR_A_NULL = 16  # among fewer columns, the median pair may well have a link
_SIZE_CLASS, _NEGLIGIBLE_PRODUCTS = 4, 10**7  # padding that costs fewer products is cheaper than a batch more

# A target's view of a source: which lags it holds or would take, and the evidence for them.
LINK = np.dtype(
    [
        ("target", np.int64),
        ("source", np.int64),
        ("shape", np.int64),
        ("size", np.int64),  # the number of lags
        ("strongest", np.int64),  # a lag
        ("weakest", np.int64),  # a lag that is held in vain, or 0
        ("squares", float, 2),
    ]
)


class LinkSearch:
    def __init__(
        self,
        moments: LagMoments,
        samples: np.ndarray,
        given: np.ndarray,
        inflation: Tensor,
        targets: np.ndarray,
        allowed: np.ndarray,
        cap: int | None,
    ) -> None:
        """`given` (d, k) holds the variables that each target is always regressed on, first those that all share.
        `inflation` (d, lags, d) is the noise of each product. `allowed` (d, d) tells which sources a target may
        have, and `cap` how many."""
        self.moments, self.samples, self.given, self.targets = moments, samples, given, targets
        self._inflation, self._noise = inflation, download(inflation)
        self.d, lags = inflation.shape[:2]
        self.shapes, self.allowed = Shapes(lags, len(samples)), allowed
        self.cap = self.d if cap is None else cap
        self.hypotheses = max(1, int(allowed[targets].sum()))
        self.room = min(_MOST_WEIGHTS, int(np.median(samples)) // _SAMPLES_FOR_A_WEIGHT)
        self.held = np.zeros((self.d, self.d, lags), dtype=bool)  # [target, source, lag - 1]
        self.members, self.nominees = np.zeros(0, LINK), np.zeros(0, LINK)
        self._entries = np.zeros((self.d, self.d), dtype=np.int8)
        self._medians = np.zeros((self.d, len(self.shapes.sizes), 2))
        shared = int((given == given[0]).all(axis=0).cumprod().sum()) if self.d > 1 else 0
        self._outsiders = Outsiders(moments, lags, self.shapes.window, shared)
        self._weigh(targets)

    def log_p(self, links: np.ndarray) -> np.ndarray:
        return self.shapes.log_p(links["squares"], links["shape"], links["size"])

    def noise(self, links: np.ndarray) -> np.ndarray:
        """The factor on the variance of each link's strongest lag."""
        return np.asarray(self._noise[links["target"], links["strongest"] - 1, links["source"]])

    def has_a_link(self, rate: float) -> bool:
        """By Simes' test of all pairs."""
        log_p = self.results()[1]
        return bool((log_p <= log_threshold(log_p, self.hypotheses, rate)).any())

    def settle(self) -> None:
        for _ in range(_MOST_ROUNDS):
            changed = self._step()
            if len(changed) == 0:
                return
            self._weigh(changed)

    def hold(self, targets: np.ndarray, variables: np.ndarray) -> None:
        lags, sources = np.divmod(variables, self.moments.d)
        self.held[targets, sources, lags - 1] = True
        self._weigh(np.unique(targets))

    def variables(self, targets: np.ndarray) -> np.ndarray:
        """(n, k + 1): what is given, what is held with -1 in empty places, and the target."""
        at, sources, lags = self._terms(targets)
        held = Lists(at, (lags + 1) * self.moments.d + sources, len(targets)).padded(np.arange(len(targets)))
        return np.column_stack([self.given[targets], held, targets])

    def sizes(self) -> np.ndarray:
        """(d,): how many lags each target holds."""
        return np.bincount(np.flatnonzero(self.held) // self.held[0].size, minlength=self.d)

    def batches(self, targets: np.ndarray, numbers: int = 0) -> list[np.ndarray]:
        """Of targets that hold about as many lags. Each needs this many `numbers` a group beside its regression."""
        sizes, count, batches = self.sizes(), len(self.samples), []
        while len(targets):
            widths = self.given.shape[1] + 1 + sizes[targets]
            width, order = widths.max(), np.argsort(-widths, kind="stable")
            waste = np.cumsum(width**2 - widths[order] ** 2) * count * self.moments.size
            alike = max(
                np.count_nonzero(widths > width - _SIZE_CLASS), np.count_nonzero(waste < _NEGLIGIBLE_PRODUCTS)
            )
            group, targets = targets[order[:alike]], targets[order[alike:]]
            each = count * (width**2 + numbers + self.moments.numbers_among(width))
            batches += [group[part] for part in self.moments.workspace.slabs(len(group), each)]
        return batches

    def results(self) -> tuple[np.ndarray, np.ndarray]:
        """One row for each ordered pair that is held or was nominated, and its log p-value."""
        room = self.cap - np.bincount(self.members["target"], minlength=self.d)
        new = _clearest(self.nominees, ~self._is_held(self.nominees), self._nominees_log_p, room)
        links = np.concatenate([self.members, self.nominees[new]])
        return links, np.concatenate([self._members_log_p, self._nominees_log_p[new]])

    def _is_held(self, links: np.ndarray) -> np.ndarray:
        return np.asarray(self.held[links["target"], links["source"]].any(axis=1))

    def _terms(self, targets: np.ndarray) -> tuple[np.ndarray, ...]:
        """The held lags: each one's place among the targets, its source, and the lag less 1."""
        return np.unravel_index(np.flatnonzero(self.held[targets]), (len(targets), *self.held.shape[1:]))

    def _step(self) -> np.ndarray:
        """One round of moves. Tells whose sets have changed."""
        members, nominees, is_held = self.members, self.nominees, self._is_held(self.nominees)
        bar = log_threshold(self.results()[1], self.hypotheses, RATE)
        degrees, log_p = np.bincount(members["target"], minlength=self.d), self._members_log_p
        # Moves at one target change each other's evidence, so it makes only its clearest few.
        drops = members[_clearest(members, log_p > bar + _HYSTERESIS, -log_p, 1 + degrees // 4)]
        trims = members[_clearest(members, members["weakest"] > 0, -log_p, 1 + degrees // 2)]
        self.held[trims["target"], trims["source"], trims["weakest"] - 1] = False
        self.held[drops["target"], drops["source"]] = False
        # A further lag of a link that is there already is a choice among its lags alone.
        wanted = self._nominees_log_p < np.where(is_held, max(bar, np.log(RATE / self.d)), bar)
        wanted &= self._entries[nominees["target"], nominees["source"]] < _MOST_ENTRIES + 2 * is_held
        quotas = np.minimum(1 + degrees // 2, self.cap - degrees) * (self.sizes() < self.room)
        adds = nominees[_clearest(nominees, wanted, self._nominees_log_p, quotas)]
        self.held[adds["target"], adds["source"]] |= self.shapes.masks[adds["shape"]]
        self._entries[adds["target"], adds["source"]] += 1
        return np.unique(np.concatenate([each["target"] for each in (drops, trims, adds)]))

    def _weigh(self, targets: np.ndarray) -> None:
        if len(targets):
            self._replace_links(targets)
        self.shapes.learn(self.members["shape"])
        if len(self.targets) >= _FEWEST_FOR_A_NULL:
            self.shapes.calibrate(np.median(self._medians[self.targets], axis=0), self.hypotheses)
        self._members_log_p, self._nominees_log_p = self.log_p(self.members), self.log_p(self.nominees)

    def _replace_links(self, targets: np.ndarray) -> None:
        batches, leads, medians, held = self.batches(targets, 2 * self.moments.size), [], [], []
        for batch in batches:
            variables = self.variables(batch)
            fits = LagFits.of(self.moments, variables, self.samples)
            squares = self._outsiders_squares(batch, fits, variables)
            medians.append(middles_of(squares)[..., 0].nan_to_num())
            leads.append(self._leads(squares.nan_to_num_()))
            held.append(self.held_squares(batch, fits))
        targets, is_kept = np.concatenate(batches), np.ones(self.d, dtype=bool)
        self._medians[targets] = np.moveaxis(download(torch.cat(medians, dim=1)), 0, -1)
        is_kept[targets] = False
        members, nominees = (each[is_kept[each["target"]]] for each in (self.members, self.nominees))
        self.members = np.concatenate([members, self.judged(targets, held)])
        self.nominees = np.concatenate([nominees, self._nominated(targets, download(torch.cat(leads)))])

    def _outsiders_squares(self, batch: np.ndarray, fits: LagFits, variables: np.ndarray) -> Tensor:
        """(2 or 1, n, S, d): the χ² of each source in each shape; NaN for those that cannot enter."""
        shapes, workspace, freedom = (
            self.shapes,
            self.moments.workspace,
            fits.freedom[..., None, None].float(),
        )
        inflation = self._inflation[workspace.positions(batch)]
        scores = self._outsiders.scores(fits, workspace.positions(variables.clip(min=0)))
        singles, turns = (sums_of_squares(each[..., : self.d], freedom) for each in scores)
        squares = singles / inflation
        if shapes.window > 1:
            window = (turns / inflation[:, : shapes.window]).sum(dim=2, keepdim=True)
            squares = torch.cat([squares, window], dim=2)
        is_barred = workspace.upload(~self.allowed[batch, None]) | (freedom.sum(dim=0) == 0)
        squares += torch.where(is_barred, torch.nan, 0)
        at, sources, lags = self._terms(batch)
        overlapping, terms = np.nonzero(shapes.masks[:, lags])
        places = np.ravel_multi_index((at[terms], overlapping, sources[terms]), squares.shape[1:])
        return squares.flatten(1).index_fill_(1, workspace.positions(places), torch.nan).view(squares.shape)

    def _leads(self, squares: Tensor) -> Tensor:
        """(n, m, 1 + 3·S): each target's most promising sources, with each shape's two χ² and its rank."""
        sources = self._ranks(squares).amax(dim=1).topk(min(_NOMINEES, self.d), dim=1).indices
        picked = squares.gather(3, sources[:, None].expand(*squares.shape[:3], -1))
        return torch.cat(
            [sources[..., None], *picked.expand(2, -1, -1, -1).mT, self._ranks(picked).mT], dim=2
        )

    def _ranks(self, squares: Tensor) -> Tensor:
        """Chernoff's bound ranks the tails well enough to nominate."""
        shapes = self.shapes
        terms = np.stack([2 * np.log(shapes.shares), shapes.sizes, shapes.sizes * shapes.groups])
        on_device = self.moments.workspace.upload(terms.astype(np.float32)[:, None, :, None])
        sizes = on_device[1 : 1 + len(squares)]
        ratios = (squares / sizes).clamp_(min=1)
        return (ratios - ratios.log()).sub_(1).mul_(sizes).amax(dim=0).add_(on_device[0])

    def _nominated(self, targets: np.ndarray, leads: np.ndarray) -> np.ndarray:
        shapes, links = self.shapes, np.zeros(leads.shape[0] * leads.shape[1], LINK)
        steady, whole, ranks = leads[..., 1:].reshape(len(links), 3, -1).transpose(1, 0, 2)
        rows, which = np.arange(len(links)), ranks.argmax(axis=1)
        links["target"], links["source"] = targets.repeat(leads.shape[1]), leads[..., 0].ravel()
        links["shape"], links["size"] = which, shapes.sizes[which]
        links["squares"] = np.column_stack([steady[rows, which], whole[rows, which]])
        strengths = np.maximum(steady, whole)[:, : shapes.lags]
        links["strongest"] = 1 + np.where(shapes.masks[which], strengths, -1).argmax(axis=1)
        return links[links["squares"][:, 1] > 0]

    def _held_links(self, targets: np.ndarray) -> tuple[np.ndarray, ...]:
        """`_terms`, and (P, m): those of each link, with -1 in empty places."""
        at, sources, lags = self._terms(targets)
        links = np.cumsum(np.diff(at * self.d + sources, prepend=-1) > 0) - 1
        if len(at) == 0:
            return at, sources, lags, np.zeros((0, 1), dtype=np.int64)
        return at, sources, lags, Lists(links, np.arange(len(at)), 0).padded(np.arange(links[-1] + 1))

    def held_squares(self, batch: np.ndarray, fits: LagFits) -> Tensor:
        """(2, 2 or 1, terms): the χ² of each held lag given all else, and in its turn within its link."""
        at, _, _, terms = self._held_links(batch)
        if len(at) == 0:
            return fits.basis.new_zeros(2, min(2, len(self.samples)), 0)
        places, positions = np.arange(len(at)) - np.searchsorted(at, at), self.moments.workspace.positions
        scores = fits.members(at[terms[:, 0]], np.where(terms >= 0, self.given.shape[1] + places[terms], -1))
        by_term = torch.stack(scores, dim=1).flatten(2)[..., positions(np.flatnonzero(terms >= 0))]
        return sums_of_squares(by_term, fits.freedom[:, None, positions(at)]).transpose(0, 1)

    def judged(self, targets: np.ndarray, squares: list[Tensor]) -> np.ndarray:
        """The links that the targets hold, from the `held_squares` of their batches."""
        at, sources, lags, terms = self._held_links(targets)
        if len(at) == 0:
            return np.zeros(0, LINK)
        by_term = download(torch.cat(squares, dim=2)) / self._noise[targets[at], lags, sources]
        alone, in_turn = by_term[:, [0, -1]].transpose(0, 2, 1)[:, terms] * (terms >= 0)[..., None]
        links, lags = np.zeros(len(terms), LINK), np.where(terms >= 0, lags[terms] + 1, 0)
        links["target"], links["source"] = targets[at[terms[:, 0]]], sources[terms[:, 0]]
        links["squares"] = in_turn.sum(axis=1)
        rows, last = np.arange(len(terms)), lags.max(axis=1)
        links["strongest"] = lags[rows, alone[..., 1].argmax(axis=1)]
        is_window = ((lags > 0).sum(axis=1) > 1) & (last <= self.shapes.window)
        links["shape"] = np.where(is_window, self.shapes.lags, links["strongest"] - 1)
        links["size"] = np.where(is_window, self.shapes.window, (lags > 0).sum(axis=1))
        # By Akaike's rule, a lag is held in vain if it gains less than twice its weights.
        worth = (alone / self.shapes.excess[links["shape"], None] / [2, 2 * self.shapes.groups]).max(axis=2)
        worth[(lags == 0) | (lags == links["strongest"][:, None]) | is_window[:, None]] = np.inf
        links["weakest"] = lags[rows, worth.argmin(axis=1)] * (worth.min(axis=1) < 1)
        return links


def _clearest(
    links: np.ndarray, wanted: np.ndarray, priorities: np.ndarray, quotas: np.ndarray
) -> np.ndarray:
    """The places of the `wanted` links that are within their target's quota, from the lowest of `priorities`."""
    at = np.flatnonzero(wanted)[np.lexsort([priorities[wanted], links["target"][wanted]])]
    targets = links["target"][at]
    return at[np.arange(len(at)) - np.searchsorted(targets, targets) < quotas[targets]]
