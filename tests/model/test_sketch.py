"""The quick graph beside which hidden causes are fitted."""

import numpy as np
import pytest
import torch

from gpu_cig.model.hidden.groups import Groups
from gpu_cig.model.hidden.sketch import Sketch
from tests.model.truths import on_a_ring, ring, with_causes


@pytest.mark.parametrize("seed", range(3))
def test_tiles_of_any_size_give_the_same_edges(seed):
    random = np.random.default_rng(seed)
    rows = with_causes(on_a_ring(random, 3000, 30), random, 1)[-1]
    groups = Groups.pooled(torch.from_numpy(np.corrcoef(rows.T)), len(rows) - 1)
    whole, *tiled = (
        Sketch.start(groups, 1, memory_bytes).settled(prunes=False).edges.pairs.tolist()
        for memory_bytes in (2**24, 6000, 1000)
    )
    assert tiled == [whole, whole]
    assert set(ring(30)) <= set(map(tuple, whole))
