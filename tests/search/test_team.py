"""Searches shared by real gloo processes on the loopback interface."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest

from gpu_cig import InputError, learn_graph, load_graph
from gpu_cig.experiments import simulate
from gpu_cig.io.storage.archive import read_archive
from gpu_cig.search.team import Team
from tests.oracle import mixed_blocks

DATA = np.array(mixed_blocks(0, [40] * 4, 70))
DATA[..., 1:8] += 2 * DATA[..., :1]  # a hub that stands out, where all pairs have links that change
SLOW = ["--engine", "cholesky", "--s-max", "4", "--checkpoint-seconds", "0.2"]
LOOPBACK = {"OMP_NUM_THREADS": "1", "GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo"}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return str(probe.getsockname()[1])


@pytest.fixture
def fit(tmp_path):
    np.save(tmp_path / "data.npy", DATA)
    return ["-m", "gpu_cig", "fit", tmp_path / "data.npy", "--device", "cpu"]


@pytest.fixture
def launch():
    """Starts a process for each command as torchrun would, but with no agent to clean up after them."""
    with ExitStack() as stack:

        def start(*commands):
            group = {"WORLD_SIZE": str(len(commands)), "MASTER_ADDR": "127.0.0.1", "MASTER_PORT": free_port()}
            processes = []
            for rank, command in enumerate(commands):
                environment = os.environ | LOOPBACK | group | {"RANK": str(rank)}
                pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
                processes.append(
                    stack.enter_context(
                        subprocess.Popen([sys.executable, *command], env=environment, **pipes)
                    )
                )
                stack.callback(processes[-1].kill)
            return processes

        yield start


def wait_for_progress(path, processes):
    while not (path.exists() and read_archive(path, "checkpoint", 2)[0]["done"] > 3000):
        assert all(process.poll() is None for process in processes)
        time.sleep(0.05)


@pytest.mark.parametrize("size", [1, 2, 3, 64])
def test_shares_are_balanced_and_cover_the_round(size):
    team, shares = Team(distributed=False), []
    for rank in range(size):
        team.rank, team.size = rank, size
        shares.append([unit for share in team.shares(range(10, 1011)) for unit in share])
    assert sorted(sum(shares, [])) == list(range(10, 1011))
    assert max(map(len, shares)) - min(map(len, shares)) <= 2


def test_shares_cost_the_same_where_the_cost_falls_ever_faster():
    """As that of an exact search's prefixes does."""
    team, costs = Team(distributed=False), []
    for team.rank, team.size in ((0, 2), (1, 2)):
        costs.append(sum((20_000 - unit) ** 0.5 for share in team.shares(range(20_000)) for unit in share))
    assert costs[0] == pytest.approx(costs[1], rel=0.03)


def test_needs_a_process_group():
    with pytest.raises(InputError, match="init_process_group"):
        learn_graph(DATA, distributed=True)


def test_torchrun_prints_the_graph_of_one_process_once(fit):
    address = ["--master-addr", "127.0.0.1", "--master-port", free_port(), "--local-addr", "127.0.0.1"]
    torchrun = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node", "2", *address]
    run = subprocess.run(
        [*torchrun, *fit], env=os.environ | LOOPBACK, capture_output=True, text=True, timeout=300
    )
    assert run.returncode == 0, run.stderr
    printed = [tuple(map(int, line.split(",")[:2])) for line in run.stdout.splitlines()[1:]]
    assert printed == learn_graph(DATA).edges != []
    assert run.stderr.count("edges among") == 1


def test_every_rank_of_the_function_gets_the_whole_graph(launch, fit, tmp_path):
    program = """if True:
        import sys, numpy, gpu_cig, torch.distributed as dist
        dist.init_process_group("gloo")
        data, rank = numpy.load(sys.argv[1] + "/data.npy"), dist.get_rank()
        for search in ("exact", "local"):
            graph = gpu_cig.learn_graph(data, search=search, device="cpu", distributed=True)
            graph.save(f"{sys.argv[1]}/{search}{rank}.npz")
        try:
            gpu_cig.learn_graph(data + rank, device="cpu", distributed=True)
        except ValueError as error:
            print(error)
        dist.destroy_process_group()
    """
    for rank, process in enumerate(launch(*[["-c", program, tmp_path]] * 3)):
        printed, errors = process.communicate(timeout=300)
        assert "different data or options" in printed, errors
        for search in ("exact", "local"):
            shared, alone = load_graph(tmp_path / f"{search}{rank}.npz"), learn_graph(DATA, search=search)
            assert (shared.best_sets, shared.edges) == (alone.best_sets, alone.edges)
            assert shared.grown


def test_messages_of_any_size_arrive_and_gpus_are_compared_where_gloo_finds_no_network(launch):
    """The group goes on to pose as NCCL. Each fit asks afresh, and the leader exits as soon as it has its answer."""
    program = """if True:
        import os, types, torch, torch.distributed as dist
        from gpu_cig.search.team import Team
        dist.init_process_group("gloo")
        for backend in ("gloo", "nccl"):
            dist.get_backend, team = lambda: backend, Team(True)
            for sizes in ((0, 1, 2), (300_000, 5, 70_000), *([2**16 - less] * 3 for less in range(8, 48, 3))):
                texts = [letter * size for letter, size in zip("abc", sizes)]
                assert team.gather(texts[team.rank]) == texts
                assert team.on_leader(lambda: texts[team.rank]) == texts[0]
        os.environ["GLOO_SOCKET_IFNAME"] = "absent"
        dist.all_gather_object = dist.broadcast = None
        for uuids in ("abc", "cab", "aba"):
            torch.cuda.get_device_properties = lambda _: types.SimpleNamespace(uuid=uuids[dist.get_rank()])
            try:
                Team(True).check_devices(torch.device("cuda", 0))
                print("apart", flush=True)
            except ValueError as error:
                print(str(error).partition(".")[0], flush=True)
        os._exit(0)
    """
    for process in launch(*[["-c", program]] * 3):
        printed, errors = process.communicate(timeout=300)
        assert printed.splitlines() == ["apart", "apart", "Ranks 0 and 2 are on the same GPU"], errors


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells who set OMP_NUM_THREADS")
@pytest.mark.parametrize(("chosen", "threads"), [({}, 2), ({"OMP_NUM_THREADS": "1"}, 1)])
def test_torchruns_ranks_share_the_cores_unless_the_user_chose(chosen, threads, fit, tmp_path):
    pytest.importorskip("threadpoolctl")
    if len(os.sched_getaffinity(0)) < 2:
        pytest.skip("BLAS takes no more threads than there are cores")
    program = """if True:
        import os, sys
        from gpu_cig.cli.main import main
        from gpu_cig.cli import launch
        launch.usable_cores = lambda: 4
        main(sys.argv[1:])
        import threadpoolctl
        counts = {pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"}
        with open(f"threads{os.environ['RANK']}", "w") as file:
            print(os.environ["OMP_NUM_THREADS"], *counts, file=file)
    """
    (tmp_path / "rank.py").write_text(program)
    address = ["--master-addr", "127.0.0.1", "--master-port", free_port(), "--local-addr", "127.0.0.1"]
    torchrun = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node", "2", *address]
    plain = {name: value for name, value in (os.environ | LOOPBACK).items() if "NUM_THREADS" not in name}
    run = subprocess.run(
        [*torchrun, "rank.py", *fit[2:], "--s-max", "1"],
        env=plain | chosen,
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert run.returncode == 0, run.stderr
    assert [(tmp_path / f"threads{rank}").read_text() for rank in (0, 1)] == [f"{threads} {threads}\n"] * 2


def test_a_dead_rank_ends_the_job_and_one_process_resumes_it(launch, fit, tmp_path):
    path = tmp_path / "search.ckpt"
    leader, other = processes = launch(*[[*fit, *SLOW, "--checkpoint", path]] * 2)
    wait_for_progress(path, processes)
    other.kill()
    printed, errors = leader.communicate(timeout=120)
    assert (leader.returncode, printed) == (1, "")
    assert "lost contact" in errors and "Traceback" not in errors
    assert learn_graph(DATA, s_max=4, checkpoint=path).best_sets == learn_graph(DATA, s_max=4).best_sets


def test_a_signal_during_a_save_waits_until_all_have_heard_of_it(launch, fit, tmp_path):
    program = """if True:
        import signal, sys
        from gpu_cig.cli.main import main
        from gpu_cig.search.scheduler import Scheduler
        save = Scheduler._save
        Scheduler._save = lambda *arguments: (signal.raise_signal(signal.SIGTERM), save(*arguments))
        main(sys.argv[1:])
    """
    flags = [*SLOW, "--checkpoint", tmp_path / "search.ckpt"]
    processes = launch([*fit, *flags], ["-c", program, *fit[2:], *flags])
    assert [process.wait(timeout=120) for process in processes] == [-signal.SIGTERM] * 2


def test_four_ranks_share_growth_by_blocks_and_pairs_and_one_resumes_it(launch, tmp_path):
    """The last rank is signalled in the third round of the second fit."""
    program = """if True:
        import itertools, signal, sys, numpy, gpu_cig, torch.distributed as dist
        from gpu_cig.growth.rounds import Rounds
        dist.init_process_group("gloo")
        data, rank = numpy.load(sys.argv[1] + "/data.npy"), dist.get_rank()
        gpu_cig.learn_graph(data, device="cpu", distributed=True).save(f"{sys.argv[1]}/{rank}.npz")
        advance, count = Rounds.advance, itertools.count(1)
        def signalled(*arguments):
            advance(*arguments)
            if next(count) == 3 == rank:
                signal.raise_signal(signal.SIGTERM)
        Rounds.advance = signalled
        gpu_cig.learn_graph(data, device="cpu", distributed=True, checkpoint=sys.argv[1] + "/saved")
    """
    data = simulate(graph="hub", d=24, group_size=12, n_blocks=30, length=40).blocks
    np.save(tmp_path / "data.npy", data)
    processes, alone = launch(*[["-c", program, tmp_path]] * 4), learn_graph(data)
    assert [process.wait(timeout=300) for process in processes] == [-signal.SIGTERM] * 4
    grown = read_archive(tmp_path / "saved", "checkpoint", 2)[1]
    assert alone.grown and (grown["growth.settling"] or grown["growth.unscanned"].any())
    graphs = [load_graph(tmp_path / f"{rank}.npz") for rank in range(4)]
    for graph in [*graphs, learn_graph(data, checkpoint=tmp_path / "saved")]:
        pd.testing.assert_frame_equal(graph.edge_table(), alone.edge_table(), rtol=1e-6)


def test_a_signal_to_one_rank_stops_all(launch, fit, tmp_path):
    path = tmp_path / "search.ckpt"
    processes = launch(*[[*fit, *SLOW, "--checkpoint", path]] * 2)
    wait_for_progress(path, processes)
    processes[1].terminate()
    assert [process.wait(timeout=120) for process in processes] == [-signal.SIGTERM] * 2
