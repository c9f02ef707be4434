"""The compiled kernels against least squares, and against their torch twins on awkward data."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import torch

from gpu_cig import learn_graph
from gpu_cig.experiments import simulate
from gpu_cig.growth.cpu.kernels import Kernels
from gpu_cig.growth.evidence import Sight, Terms, block_sums
from gpu_cig.growth.lists import Lists
from gpu_cig.growth.regression import LEAST_VARIANCE, given_the_rest
from tests.growth.test_parts import partial_correlations, problem_of
from tests.oracle import mixed_blocks, residual_variances

# Every remainder of a tile's rows, in one whole group of blocks and a part of another.
NEIGHBORS = {node: [(node + 1 + 2 * step) % 24 for step in range(node)] for node in range(10)}
LISTS = Lists(*np.array([(node, other) for node, others in NEIGHBORS.items() for other in others]).T, 24)
DATA = mixed_blocks(0, [30] * 17 + [45], 24)
FREEDOM = np.array([29.0] * 17 + [44])


@pytest.fixture(scope="module")
def kernels():
    return Kernels(problem_of(DATA)[0])


@pytest.fixture(autouse=True)
def threads_for_any_work(monkeypatch):
    monkeypatch.setattr("gpu_cig.growth.cpu.kernels._NUMBERS_FOR_A_THREAD", 1)


@pytest.mark.parametrize(("blocks", "width"), [(slice(0, 18), 32), (slice(16, 18), 16)])
def test_views_are_those_of_least_squares(kernels, blocks, width):
    ends = np.array([(node, other) for other in range(24) for node in NEIGHBORS if other != node])[::2]
    ends = np.concatenate([ends, [(9, other) for other in NEIGHBORS[9][::-1]]])
    views = torch.zeros(len(ends), width).double(), torch.zeros(len(ends), 2, width).double()
    kernels.view(blocks, ends, np.arange(len(ends))[::-1], LISTS, views, threads=3)
    data = DATA[blocks]
    for (node, other), partials, variances in zip(ends[::-1], *views, strict=True):
        given = [member for member in NEIGHBORS[node] if member != other]
        np.testing.assert_allclose(
            partials[: len(data)], partial_correlations(data, node, other, given), atol=1e-8
        )
        shares = [
            residual_variances(data, end, given) / residual_variances(data, end, ()) for end in (node, other)
        ]
        np.testing.assert_allclose(variances[:, : len(data)], shares, atol=1e-8)


def test_a_scan_sums_the_partial_correlations(kernels):
    scores = kernels.scan(np.arange(10), LISTS, torch.from_numpy(FREEDOM), threads=3)
    for node, given in NEIGHBORS.items():
        others = np.setdiff1d(range(24), [node, *given])
        partials = np.array([partial_correlations(DATA, node, other, given) for other in others])
        weights = FREEDOM - len(given) - 1
        np.testing.assert_allclose(
            scores[:, node, others], [partials @ weights, partials**2 @ weights], atol=1e-6
        )


def test_courses_are_those_of_least_squares(kernels):
    variables = np.array([[-1] * (9 - node) + given + [node, node + 2] for node, given in NEIGHBORS.items()])
    expected = [partial_correlations(DATA, node, node + 2, given) for node, given in NEIGHBORS.items()]
    compiled, twin = (
        kernels.given_the_rest(variables, 3),
        given_the_rest(problem_of(DATA)[0], torch.tensor(variables)),
    )
    np.testing.assert_allclose(compiled[0], expected, atol=1e-8)
    np.testing.assert_allclose(compiled, np.array(twin), atol=1e-10)


def test_sums_are_the_twins_from_the_least_correlation_to_the_greatest(kernels):
    random, count = np.random.default_rng(0), 200
    sizes = np.r_[0, 1, np.geomspace(1e-10, 0.9, 150), 1 - np.geomspace(1e-5, 0.1, 48)]
    partials = torch.from_numpy(sizes[:, None, None] * random.choice([-1, 1, 1, 0.5], (count, 2, 32)))
    variances = torch.from_numpy(random.random((count, 2, 2, 32)) * (random.random((count, 2, 2, 32)) < 0.9))
    live, sighted = torch.from_numpy(random.random((2, 24, 32)) < 0.9).double()
    pairs, given = random.integers(24, size=(count, 2)), random.integers(12, size=(count, 2))
    inflation, lumpiness = random.uniform(1, 2, count), 9.0 * (np.arange(count) % 3 == 0) * (sizes > 1e-3)
    blocks = random.uniform(5, 40, 32)
    terms = Terms(np.arange(count), pairs, given, inflation, lumpiness)
    views = partials.flatten(0, 1), variances.flatten(0, 1)
    sums = kernels.block_sums(views, terms, Sight(torch.from_numpy(blocks), live, sighted, 0.75), threads=3)
    freedom = torch.from_numpy((blocks - 1 - given[..., None]) / inflation[:, None, None])
    freedom *= (freedom >= 0.75) * (variances.amin(dim=2) > LEAST_VARIANCE)
    freedom *= sighted[pairs] * live[pairs[:, ::-1].copy()]
    np.testing.assert_allclose(
        sums, block_sums(partials, variances, freedom, torch.from_numpy(lumpiness)), rtol=1e-8
    )


def awkward(name):
    blocks = simulate(graph="hub", d=30, group_size=15, n_blocks=6, length=120).blocks.copy()
    if name == "short":
        return [block[:length] for block, length in zip(blocks, [120, 9, 5, 120, 14, 120], strict=True)], {}
    if name == "constant":
        blocks[2, :, [0, 7]] = 1
    if name == "dependent":
        blocks[1, :, 3] = blocks[1, :, 0] + blocks[1, :, 4]
    if name == "absent":
        blocks[3, :, 15] = np.nan
        return blocks, {"missing": "impute"}
    if name == "rare":
        blocks[..., 20:] = blocks[..., 20:] > 1.7 * blocks[..., 20:].std()
    if name == "uncentred":
        return blocks.reshape(-1, 18, 30), {}
    if name == "chosen":
        return blocks, {"nodes": [0, 1, 16], "required": [(5, 6)], "forbidden": [(0, 2)], "s_max": 3}
    return blocks, {}


@pytest.mark.filterwarnings("ignore::gpu_cig.GraphWarning")
@pytest.mark.parametrize(
    "name", ["plain", "short", "constant", "dependent", "absent", "rare", "uncentred", "chosen"]
)
@pytest.mark.parametrize("numbers_in_torch", [0, 20_000])
def test_whole_fits_are_those_of_torch(name, numbers_in_torch, monkeypatch):
    (data, options), calls, view = awkward(name), [], Kernels.view
    options |= {"transform": "none", "max_lag": 0, "hidden": 0, "engine": "prefix"}
    monkeypatch.setattr(Kernels, "view", lambda *arguments: calls.append(view(*arguments)))
    expected = learn_graph(data, **options)
    assert expected.edges and not calls
    monkeypatch.setattr(
        "gpu_cig.growth.backend._LOADING_NUMBERS", numbers_in_torch // (10 if "nodes" in options else 1)
    )
    pd.testing.assert_frame_equal(learn_graph(data, **options).edge_table(), expected.edge_table(), atol=1e-6)
    assert calls


def test_a_small_fit_loads_no_compiler():
    program = """if True:
        import sys, gpu_cig
        from gpu_cig.experiments import simulate
        print(bool(gpu_cig.learn_graph(simulate(graph="hub", d=20, n_blocks=8).blocks).grown), "numba" in sys.modules)
    """
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=300)
    assert run.stdout == "True False\n", run.stderr
