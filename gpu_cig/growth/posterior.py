"""The odds that each pair is an edge, under a prior that is fitted to all the pairs by EM."""

import numpy as np
from scipy import special

from gpu_cig.growth.degrees import Degrees
from gpu_cig.growth.evidence import Evidence
from gpu_cig.growth.kinds import Kinds
from gpu_cig.growth.lists import count_pairs, extended

_EM_STEPS = 4  # in a round; each round goes on from the last


class Posterior:
    """Pairs that never became candidates count as certain non-edges, which errs on the side of caution."""

    def __init__(self, kinds: Kinds, searched: np.ndarray, edges: int) -> None:
        self.kinds, self._degrees, self._hypotheses = kinds, Degrees(searched), count_pairs(searched)
        self._learn_density(edges)
        self._messages = np.zeros((0, 2))
        self.log_odds = np.zeros(0)

    @property
    def log_weights(self) -> np.ndarray:
        """Each pair's prior probability given the other pairs, over that of the average pair."""
        return special.log_expit(special.logit(self._density) + self._messages.sum(axis=1)) - np.log(
            self._density
        )

    def update(self, pairs: np.ndarray, evidence: Evidence) -> None:
        logs = self.kinds.log_factors(evidence)
        peaks = logs.max(axis=1)
        factors = np.exp((logs - peaks[:, None]).clip(min=-600))
        self._messages = messages = extended(self._messages, len(pairs))
        for step in range(_EM_STEPS):
            mixed = factors @ self.kinds.shares
            alone = special.logit(self._density) + peaks + np.log(mixed)
            log_odds = alone + messages[:, 0] + messages[:, 1]
            if step == 0:
                self._degrees.attend(pairs, log_odds)
            # Half steps, since all nodes speak at once.
            messages += (self._degrees.messages(log_odds, messages, self._density) - messages) / 2
            self.log_odds = alone + messages[:, 0] + messages[:, 1]
            beliefs = special.expit(self.log_odds)
            self._learn_density(beliefs.sum())
            self.kinds.learn(self.kinds.shares * ((beliefs / mixed) @ factors))

    def _learn_density(self, edges: float) -> None:
        self._density = (edges + 0.5) / (self._hypotheses + 1)
