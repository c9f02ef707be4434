"""Mistakes that would show only on a GPU, caught without one.

A meta tensor has a device but no values: mixing it with a CPU tensor fails, and so does anything that
would make the host wait for a GPU, such as `.item()`, a test for truth or indexing by a mask.
"""

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from gpu_cig import InputError, learn_graph
from gpu_cig.growth.lists import Lists
from gpu_cig.growth.regression import Regressions
from gpu_cig.growth.scan import Scan
from gpu_cig.search import devices
from gpu_cig.search.engines.cholesky import CholeskyEngine
from gpu_cig.search.engines.prefix import PrefixEngine
from gpu_cig.search.exact import ExactSearch
from gpu_cig.search.local.pools import best_in_pools
from gpu_cig.search.local.scans import Scanner
from gpu_cig.search.problem import Problem
from gpu_cig.signals.blocks import make_blocks
from gpu_cig.signals.inputs import as_series
from tests.oracle import mixed_blocks

META = torch.device("meta")


class OneDevice(TorchDispatchMode):
    """Some meta operations accept a CPU tensor where CUDA's would not."""

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        tensors = [
            leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, torch.Tensor) and leaf.ndim
        ]
        assert len({tensor.device for tensor in tensors}) <= 1, function
        return function(*args, **(kwargs or {}))


def meta_problem(logarithmic, is_complex):
    blocks = make_blocks(as_series(mixed_blocks(0, [9, 9, 11], 6, is_complex)), None, center=True)
    return Problem.from_blocks(blocks, np.array([0, 2, 5]), 3, logarithmic, META)


@pytest.mark.parametrize("engine", [CholeskyEngine, PrefixEngine])
@pytest.mark.parametrize(("logarithmic", "is_complex"), [(False, False), (True, True)])
def test_a_chunk_stays_on_its_device_and_never_waits_for_it(engine, logarithmic, is_complex):
    with OneDevice():
        job = ExactSearch(engine(meta_problem(logarithmic, is_complex).with_correlations()))
        table = job.run(range(job.units), job.start(), 2**20)
    assert [(best.sets.device, best.sets.shape) for best in table] == [
        (META, (3, size)) for size in (1, 2, 3)
    ]


def test_the_kernel_is_given_contiguous_tensors_on_the_device(monkeypatch):
    pytest.importorskip("triton")
    from gpu_cig.search.engines.gpu import engine

    tensors = []

    class Kernel:
        def __getitem__(self, grid):
            return lambda *values, **_: tensors.extend(
                value for value in values if isinstance(value, torch.Tensor)
            )

    monkeypatch.setattr(engine, "lowest_tagged_keys", Kernel())
    with OneDevice():
        job = ExactSearch(engine.TritonEngine(meta_problem(True, True).with_correlations()))
        job.run(range(job.units), job.start(), 2**20)
    assert {(tensor.device, tensor.is_contiguous()) for tensor in tensors} == {(META, True)}
    assert {tensor.dtype for tensor in tensors} == {torch.float64, torch.int64}


@pytest.mark.parametrize("logarithmic", [False, True])
@pytest.mark.parametrize("most_unscreened", [0, 10**8])
def test_local_search_steps_stay_on_their_device(logarithmic, most_unscreened, monkeypatch):
    monkeypatch.setattr("gpu_cig.search.local.scans._MOST_UNSCREENED", most_unscreened)
    problem = meta_problem(logarithmic, False)
    sets = problem.targets.new_zeros(3, 2)
    with OneDevice():
        scanner = Scanner(problem)
        results = [
            scanner.residual_fits(problem.targets, sets),
            scanner.swap_scores(problem.targets, sets, [sets[:, :1], sets]),
            best_in_pools(problem, problem.targets, sets.repeat(1, 2), 2, 2**20).keys,
        ]
    assert [(result.device, result.shape) for result in results] == [
        (META, (3, 6)),
        (META, (2, 3, 6)),
        (META, (3,)),
    ]


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("dense", [False, True])
def test_growth_steps_stay_on_their_device(is_complex, dense):
    problem, nodes = meta_problem(True, is_complex), np.arange(2)
    problem = problem.with_correlations() if dense else problem
    neighbors, count = Lists(np.array([0, 0, 1, 1]), np.array([2, 3, 4, 5]), 6), problem.n_blocks
    scan = Scan(problem, np.array(problem.lengths))
    with OneDevice():
        results = [
            *Regressions.fit(problem, nodes, neighbors).views(problem, problem.targets.new_zeros(2, 4)),
            scan.leaders(nodes, neighbors, [slice(0, 1), slice(1, count)]),
        ]
    assert {result.device for result in results} == {META}
    assert [result.shape[:2] for result in results] == [(2, 4), (2, 4), (2, 8)]


@pytest.mark.parametrize(
    "options", [*({"engine": name} for name in ("cholesky", "prefix", "numba")), {"search": "local"}]
)
def test_the_callers_torch_settings_neither_matter_nor_change(options, threads):
    blocks = mixed_blocks(1, [30, 30], 8)
    expected = learn_graph(blocks, device="cpu", **options)
    state = torch.get_rng_state()
    threads(2)
    try:
        torch.set_default_dtype(torch.float16)
        torch.set_float32_matmul_precision("medium")
        with torch.device("meta"), torch.autocast("cpu"):
            graph = learn_graph(blocks, device="cpu", **options)
            assert torch.empty(1).is_meta and torch.is_autocast_enabled("cpu") and torch.is_grad_enabled()
        assert (torch.get_default_dtype(), torch.get_float32_matmul_precision()) == (torch.float16, "medium")
    finally:
        torch.set_default_dtype(torch.float32)
        torch.set_float32_matmul_precision("highest")
    assert (graph.best_sets, graph.edges) == (expected.best_sets, expected.edges)
    np.testing.assert_array_equal(graph.best_scores, expected.best_scores)
    assert torch.equal(state, torch.get_rng_state()) and torch.get_num_threads() == 2


@pytest.fixture
def two_gpus(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(torch.cuda, "current_device", lambda: 0)


def test_each_rank_takes_its_own_gpu(two_gpus, monkeypatch):
    monkeypatch.setenv("LOCAL_RANK", "1")
    assert str(devices.resolve_device("auto", distributed=True)) == "cuda:1"
    assert str(devices.resolve_device("auto")) == "cuda:0"
    with pytest.raises(InputError, match="'cuda:2' is not available.*'cuda:1'"):
        devices.resolve_device("cuda:2")


def test_a_gpu_budget_counts_free_and_cached_memory(monkeypatch):
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda device: (700, 5000))
    monkeypatch.setattr(torch.cuda, "memory_reserved", lambda device: 400)
    monkeypatch.setattr(torch.cuda, "memory_allocated", lambda device: 100)
    assert devices.usable_bytes(torch.device("cuda", 0)) == 800


@pytest.mark.cuda
@pytest.mark.parametrize("search", ["exact", "local"])
def test_a_gpu_gives_the_cpu_graph(search):
    data = torch.tensor(np.array(mixed_blocks(2, [80] * 4, 40)), device="cuda")
    graphs = [learn_graph(data, device=device, search=search) for device in ("cpu", "cuda")]
    assert graphs[0].best_sets == graphs[1].best_sets
    assert graphs[0].edges == graphs[1].edges
