"""An edge's colour tells its sign."""

import numpy as np

COLOURS = {"positive": "#c8452f", "negative": "#2b6cb0", "changing sign": "#8a8f98", "complex": "#5b4b9a"}
_STEADY = 0.7  # the least ratio of the mean partial correlation to its root mean square


def signs(partials: np.ndarray, lengths: list[int]) -> np.ndarray:
    """Each edge's key in `COLOURS`, from its `partials` (edges, B)."""
    if np.iscomplexobj(partials):
        return np.full(len(partials), "complex")
    means, squares = (np.average(each, axis=1, weights=lengths) for each in (partials, partials**2))
    steady = np.where(means >= 0, "positive", "negative")
    return np.where(np.abs(means) >= _STEADY * np.sqrt(squares), steady, "changing sign")
