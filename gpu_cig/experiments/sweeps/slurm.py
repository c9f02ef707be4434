"""Running searches as a Slurm job array.

submitit submits and requeues. Results come back through the store, and the queue is watched with squeue:
submitit's own watcher needs sacct, which fails on clusters without accounting.
"""

import getpass
import hashlib
import os
import re
import shutil
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import ModuleType
from typing import Any

from gpu_cig.errors import InputError, LostProcessError, import_extra
from gpu_cig.experiments.sweeps.cells import Search
from gpu_cig.experiments.sweeps.settings import SlurmOptions
from gpu_cig.experiments.sweeps.store import Store
from gpu_cig.experiments.sweeps.workers import Resources, run_on_workers

_MOST_TIMEOUTS = 20
_LONGEST_PAUSE_SECONDS = 30
_MOST_UNANSWERED_POLLS = 20


def _submitit() -> ModuleType:
    return import_extra("submitit", "slurm", "--slurm")


@dataclass(frozen=True)
class Share:
    """One job's searches. It skips what is finished, so a requeued job just starts again."""

    searches: list[Search]
    store: Store
    resources: Resources

    def __call__(self) -> None:
        # Workers confine a crash to one search, and leave this process free to answer Slurm's signal.
        if remaining := list(filter(None, map(self.store.unfinished, self.searches))):
            run_on_workers(remaining, self.store, self.resources, lambda _: None)

    def checkpoint(self) -> Any:
        """What submitit requeues, after a pre-emption or near the time limit."""
        return _submitit().helpers.DelayedSubmission(self)


def check_slurm(store: Store) -> None:
    _submitit()
    if re.search(r"[%\\\x00-\x1f]", str(store.folder)):
        raise InputError("Slurm cannot log to a folder with %, \\ or a line break in its path. Change --out.")
    for command in ("sbatch", "srun", "squeue"):
        if not shutil.which(command):
            raise InputError(f"--slurm needs {command}, which is not on the PATH. Run it on a login node.")


def job_name(store: Store) -> str:
    """It follows from the folder, so a later run finds the jobs of one that was interrupted."""
    return "gpu-cig-" + hashlib.sha256(bytes(store.folder)).hexdigest()[:10]


def submit(searches: list[Search], store: Store, options: SlurmOptions) -> int:
    """Return the number of jobs. Dealing the searches out in turn gives each job a like mix of sizes."""
    submitit = _submitit()
    count = min(options.jobs, len(searches))
    executor = submitit.SlurmExecutor(store.scratch / "slurm", max_num_timeout=_MOST_TIMEOUTS)
    executor.update_parameters(
        job_name=job_name(store),
        time=options.minutes,
        ntasks_per_node=1,
        cpus_per_task=options.cpus,
        gres=f"gpu:{options.gpus}" if options.gpus else None,
        mem=f"{options.memory_gb}G" if options.memory_gb else None,
        partition=options.partition,
        account=options.account,
        qos=options.qos,
        constraint=options.constraint,
        array_parallelism=count,
        wckey=None,
        stderr_to_stdout=True,
        additional_parameters={"requeue": True},
        # Some releases of srun do not inherit this from sbatch.
        srun_args=[f"--cpus-per-task={options.cpus}"],
    )
    resources = Resources(workers=max(1, options.gpus), threads=options.cpus, gpus=options.gpus)
    shares = [Share(searches[start::count], store, resources) for start in range(count)]
    try:
        with _as_if_outside_a_job():
            executor.submit_array(shares)
    except (submitit.core.utils.FailedJobError, submitit.core.utils.FailedSubmissionError) as error:
        raise InputError(f"Slurm refused the jobs: {' '.join(str(error).split())}") from None
    return count


@contextmanager
def _as_if_outside_a_job() -> Iterator[None]:
    """Jobs that inherit another job's SLURM_* variables take its resources for their own."""
    if "SLURM_JOB_ID" not in os.environ:
        yield
        return
    # These are the site's and the user's settings, and no job's.
    kept = {
        name: value
        for name, value in os.environ.items()
        if name == "SLURM_CONF" or name.startswith("SBATCH_")
    }
    with _submitit().helpers.clean_env():
        os.environ.update(kept)
        yield


def has_jobs(store: Store) -> bool:
    """Whether any job of this folder is waiting, running or being requeued."""
    command = ["squeue", "--all", "--noheader", "--format=%i", f"--user={getpass.getuser()}"]
    answer = subprocess.run([*command, f"--name={job_name(store)}"], capture_output=True, text=True)
    if answer.returncode:
        raise LostProcessError(f"squeue failed: {' '.join(answer.stderr.split())}")
    return bool(answer.stdout.strip())


def wait_for_jobs(store: Store, on_poll: Callable[[], object]) -> None:
    """Ask less and less often, and sit out a busy controller."""
    pause, unanswered, queued = 1.0, 0, True
    while queued:
        time.sleep(pause)
        pause = min(1.2 * pause, _LONGEST_PAUSE_SECONDS)
        try:
            queued, unanswered = has_jobs(store), 0
        except LostProcessError:
            unanswered += 1
            if unanswered == _MOST_UNANSWERED_POLLS:
                raise
        on_poll()
