"""`learn_graph` as a scikit-learn estimator."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np

from gpu_cig.errors import InputError, import_extra
from gpu_cig.learn import learn_graph
from gpu_cig.options import Options
from gpu_cig.precision.likelihood import cross_fitted_likelihood
from gpu_cig.signals.cutting.cuts import block_values
from gpu_cig.signals.intake.inputs import as_series

if TYPE_CHECKING:
    from sklearn import base
    from sklearn.utils import validation
else:
    base = import_extra("sklearn.base", "sklearn", "The estimator")
    validation = import_extra("sklearn.utils.validation", "sklearn", "The estimator")

__all__ = ["GraphEstimator"]


class GraphEstimator(base.BaseEstimator):
    """Learn a conditional independence graph. The parameters are those of `gpu_cig.learn_graph`.

    Rows are in time order, so cross-validate without shuffling. `mend=False` turns the automatic steps off.
    Other transforms belong in earlier steps of a pipeline.

    Attributes:
        graph_: The `gpu_cig.Graph`.
        n_features_in_: The number of columns.
        feature_names_in_: The columns' names, where X has them.
    """

    def __init__(
        self,
        *,
        s_max: int | None = None,
        rho_min: float | None = None,
        fdr: float = Options.fdr,
        min_strength: float = Options.min_strength,
        rule: str = Options.rule,
        hidden: int | None = None,
        max_lag: int | None = None,
        block_length: int | str | None = None,
        center: bool = Options.center,
        mend: bool = True,
        search: str = Options.search,
        engine: str = Options.engine,
        device: str = Options.device,
        memory_limit: int | str | None = None,
    ) -> None:
        self.s_max = s_max
        self.rho_min = rho_min
        self.fdr = fdr
        self.min_strength = min_strength
        self.rule = rule
        self.hidden = hidden
        self.max_lag = max_lag
        self.block_length = block_length
        self.center = center
        self.mend = mend
        self.search = search
        self.engine = engine
        self.device = device
        self.memory_limit = memory_limit

    def fit(self, X: Any, y: Any = None, blocks: Any = None) -> Self:
        """Learn from X (N, d). `blocks` may label each row's block; `y` is ignored."""
        samples = self._checked(X, reset=True)
        names = getattr(self, "feature_names_in_", None)
        options = self.get_params()
        transform = None if options.pop("mend") else "none"
        self.graph_ = learn_graph(
            samples, blocks=blocks, names=names, transform=transform, progress=False, **options
        )
        return self

    def score(self, X: Any, y: Any = None, blocks: Any = None) -> float:
        """The mean Gaussian log-likelihood of a row of X under the learnt graph. Higher is better.

        Only the graph carries over to new data; the covariance drifts. So X is cut into blocks like the
        training data, and each fifth of a block is scored by the graph's model of the other four,
        with as many hidden causes as the graph has.
        """
        validation.check_is_fitted(self)
        graph = self.graph_
        length = graph.block_length or (int(np.median(graph.block_lengths)) if blocks is None else None)
        recordings = as_series(self._checked(X, reset=False), blocks).recordings
        parts = block_values((each.values for each in recordings), length)
        return cross_fitted_likelihood(parts, graph.edges, graph.settings["center"], graph.settings["hidden"])

    def _checked(self, X: Any, reset: bool) -> np.ndarray:
        try:
            return validation.validate_data(
                self, X, reset=reset, dtype=np.float64, ensure_min_samples=2, ensure_min_features=1 + reset
            )
        except ValueError as error:
            raise InputError(str(error)) from None
