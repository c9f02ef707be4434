"""What can be shown of the CUDA kernel without a GPU. The shared suite runs it in the interpreter."""

import csv
import json
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
import torch

from gpu_cig import learn_graph
from gpu_cig.search.engines import registry
from gpu_cig.search.engines.prefix import PrefixEngine
from gpu_cig.search.engines.verification import disagreement
from tests.oracle import best_table, mixed_blocks

pytest.importorskip("triton")
GPU = torch.device("cuda", 0)


def test_compiles_for_four_generations_without_spills_or_tensor_cores():
    script = Path(__file__).parents[3] / "scripts" / "compile_triton.py"
    environment = {name: value for name, value in os.environ.items() if name != "TRITON_INTERPRET"}
    run = subprocess.run(
        [sys.executable, script, "--sizes", "3"], env=environment, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    kernels = list(csv.DictReader(run.stdout.splitlines()))
    assert len(kernels) == 4 * 13
    assert {kernel["target"] for kernel in kernels} == {"sm_75", "sm_80", "sm_89", "sm_90"}
    for kernel in kernels:
        unused = "float32_ops" if kernel["kernel"] == "lowest_tagged_keys" else "float64_ops"
        assert kernel["spilled_bytes"] == kernel["tensor_core_ops"] == kernel[unused] == "0", kernel


@pytest.mark.parametrize(("rho_min", "survivor_cost"), [(0.1, 1e-9), (None, 1e9)])
def test_the_gpu_tiles_give_the_right_sets(rho_min, survivor_cost, monkeypatch):
    from gpu_cig.search.engines.gpu import engine

    monkeypatch.setattr(engine, "_INTERPRETER_TILES", engine.TILES)
    monkeypatch.setattr(engine.TritonEngine, "survivor_cost", survivor_cost)
    blocks = mixed_blocks(0, [12], 34)
    graph = learn_graph(blocks, s_max=2, rho_min=rho_min, engine="triton", transform="none")
    assert graph.best_sets == best_table(blocks, 2, rho_min is None)[0]


@pytest.mark.parametrize("error", [OSError(122, "Disk quota exceeded"), json.JSONDecodeError("torn", "", 0)])
def test_a_cache_that_fails_is_replaced_and_compiling_is_announced(error, monkeypatch, caplog):
    from gpu_cig.search.engines.gpu import launching

    monkeypatch.setenv("TRITON_CACHE_DIR", "shared")
    monkeypatch.setattr(launching, "INTERPRETED", False)
    monkeypatch.setattr(launching, "_launched", set())
    folders = []

    class Kernel:
        __name__ = "scan"

        def __getitem__(self, grid):
            folders.append(os.environ["TRITON_CACHE_DIR"])
            if folders[-1] == "shared":
                raise error
            return lambda **_: None

    for _ in range(2):
        launching.launch(Kernel(), (1,))
    assert len(folders) == 3 and Path(folders[1]).is_dir()
    assert [message[:16] for message in caplog.messages] == ["compiling the GP", "Triton's cache f"]


class SkipsPrefixes(PrefixEngine):
    def search(self, size, prefixes, best, memory_bytes):
        return super().search(size, prefixes[-1:], best, memory_bytes)


class Crashes(PrefixEngine):
    def search(self, size, prefixes, best, memory_bytes):
        raise RuntimeError("no kernel image")


class Sound(PrefixEngine):
    pass


@pytest.fixture
def pretend_triton(monkeypatch):
    """Puts another engine in triton's place on a GPU, and runs its check on the CPU. That check is on the
    current GPU, as Triton's launches are."""
    made_current = [torch.device("cuda", 0)]

    @contextmanager
    def current(device):
        made_current.append(device)
        yield
        made_current.pop()

    def check(engine, reference, device, variant):
        assert device == made_current[-1]
        return disagreement(engine, reference, torch.device("cpu"), variant)

    def pretend(stand_in):
        monkeypatch.setattr(registry, "engine_named", lambda name, device: stand_in)
        monkeypatch.setattr(registry, "disagreement", check)
        monkeypatch.setattr(registry, "current", current)

    registry._triton_fault.cache_clear()
    yield pretend
    registry._triton_fault.cache_clear()


def choose(doubts, device=GPU):
    return registry.choose_engine("auto", device, 10**12, (False, True), doubts)


@pytest.mark.parametrize(
    ("stand_in", "reason"), [(SkipsPrefixes, "differs from prefix"), (Crashes, "no kernel image")]
)
def test_a_failed_check_falls_back_and_says_so(pretend_triton, stand_in, reason):
    pretend_triton(stand_in)
    assert choose(doubts := []) is PrefixEngine
    assert reason in doubts[0]


@pytest.mark.parametrize("index", [0, 1])
def test_a_passed_check_keeps_the_engine_on_any_gpu(pretend_triton, index):
    pretend_triton(Sound)
    assert (choose(doubts := [], torch.device("cuda", index)), doubts) == (Sound, [])


@pytest.mark.cuda
def test_passes_its_check_on_the_gpu():
    assert choose([]).name == "triton"
