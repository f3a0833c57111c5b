"""Run jobs on Dask. Results come back by value and are stored as they arrive."""

import logging
import pickle
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from experiments.runner.jobs import Job, execute
from experiments.runner.plans import Plan

#: A cluster may still be starting its workers, or replacing one that died.
SECONDS_WITHOUT_WORKERS = 60


class _Call:
    """Runs its job where it is unpickled. The scheduler sees only bytes, and so does not need this package."""

    def __init__(self, job: Job) -> None:
        self.job = job

    def __reduce__(self) -> tuple:
        return partial(execute, alone=False), (self.job,)


@contextmanager
def connect(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    """A client of the scheduler at the given address, or of a new cluster on loopback."""
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        raise ValueError('--workers and --scheduler need Dask: run pip install ".[dask]" in the project.') from None
    if scheduler is not None:
        with Client(scheduler, timeout=20) as client:
            yield client
        return
    options = {"threads_per_worker": 1, "memory_limit": 0, "silence_logs": logging.ERROR}
    with (
        LocalCluster(n_workers=workers, host="127.0.0.1", dashboard_address="127.0.0.1:0", **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


def _as_completed(futures: list[Any], client: Any) -> Iterator[Any]:
    last_seen = time.monotonic()
    while futures:
        done = [future for future in futures if future.done()]
        futures = [future for future in futures if future not in done]
        yield from done
        if client.nthreads():
            last_seen = time.monotonic()
        elif futures and time.monotonic() - last_seen > SECONDS_WITHOUT_WORKERS:
            raise ChildProcessError(
                f"The cluster at {client.scheduler.address} has had no workers for {SECONDS_WITHOUT_WORKERS} s. Start "
                "some with `dask worker ADDRESS --nthreads 1`, and run this again. Finished jobs are stored."
            )
        time.sleep(0.2)


def run_on_cluster(plans: Sequence[Plan], client: Any, quiet: bool) -> None:
    """Dask repeats the job of a worker that dies. A job that fails does not stop the others."""

    def submit(job: Job) -> Any:
        call = pickle.dumps(_Call(job))
        return client.submit(pickle.loads, call, key=f"{job.study}-{job.key}", priority=job.expected_seconds)

    pending = {submit(job): (plan, job) for plan in plans for job in plan.missing}
    failures = []
    for future in _as_completed(list(pending), client):
        plan, job = pending.pop(future)
        try:
            plan.store.put(job, future.result())
        except Exception as error:
            failures.append(f"{job.study}, {job.label}: {type(error).__name__}: {error}")
        future.release()
        if not quiet:
            print(f"{job.study}: {job.label} ended; {len(pending)} left", file=sys.stderr, flush=True)
    if failures:
        raise ChildProcessError("These jobs failed, and the others are stored:\n" + "\n".join(failures))
