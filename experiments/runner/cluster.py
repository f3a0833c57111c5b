"""Run jobs on Dask. Results come back by value and are stored as they arrive."""

import logging
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from experiments.runner.jobs import Job, execute
from experiments.runner.plans import Plan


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


def run_on_cluster(plans: Sequence[Plan], client: Any, quiet: bool) -> None:
    """Dask repeats the job of a worker that dies. A job that fails does not stop the others."""
    from distributed import as_completed

    def submit(job: Job) -> Any:
        return client.submit(execute, job, alone=False, key=f"{job.study}-{job.key}", priority=job.expected_seconds)

    pending = {submit(job): (plan, job) for plan in plans for job in plan.missing}
    failures = []
    for future in as_completed(list(pending)):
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
