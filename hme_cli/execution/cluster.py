"""Doing the tasks on a Dask cluster, through joblib's Dask backend."""

import logging
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack
from typing import Any

from joblib._dask import DaskDistributedBackend

from hme_cli import __version__
from hme_cli.errors import HmeError, InputError
from hme_cli.execution.workers import Notify, Pool, WorkerLost
from hme_cli.inference.problem import Problem

CONNECT_SECONDS = 5
WORKER_SECONDS = 120  # how long to wait for a first worker, which may be queued behind other jobs


class Cluster(Pool):
    least_dispatched = 512  # the search begins with the first worker, and the rest join later

    def __init__(self, problem: Problem, address: str) -> None:
        super().__init__(problem, jobs=0)
        self.address = address

    def _backend(self, notify: Notify, resources: ExitStack) -> dict[str, Any]:
        client = self._connect()
        resources.callback(client.close, timeout=2)
        try:
            if not client.nthreads():
                notify(f"Waiting for a worker to join {self.address}.")
                client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except TimeoutError:
            raise HmeError(f"No worker joined {self.address} in {WORKER_SECONDS} s.") from None
        try:
            _check_versions(client)
            threads = client.nthreads()
            backend = _Backend(client=client, scatter=[self.problem])  # once to each worker
        except (OSError, TimeoutError) as error:
            resources.close()
            raise WorkerLost(str(error)) from error
        self.jobs = max(2, sum(threads.values()))  # given 1, joblib would work in this process
        notify(
            f"Using {sum(threads.values())} threads of {len(threads)} workers at {self.address}."
        )
        return {"backend": backend}

    def _connect(self) -> Any:
        try:
            from distributed import Client
        except ImportError:
            raise HmeError("--scheduler needs Dask. Install hme with its `dask` extra.") from None
        for name in ("distributed", "distributed.client"):  # they log tracebacks of lost links
            logging.getLogger(name).setLevel(logging.CRITICAL)
        try:
            return Client(self.address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, TimeoutError) as error:
            raise HmeError(
                f"Cannot reach a Dask scheduler at {self.address}. Check the address, and that "
                "`dask scheduler` is running there. Any finished work is kept."
            ) from error
        except (ValueError, TypeError) as error:
            raise InputError(
                f"--scheduler {self.address} is not an address like tcp://host:8786: {error}"
            ) from error


def _check_versions(client: Any) -> None:
    def version() -> str | None:  # local, so that it travels by value to a worker without hme
        try:
            import hme_cli
        except ImportError:
            return None
        return hme_cli.__version__

    for worker, found in client.run(version).items():
        if found != __version__:
            has = f"version {found} of hme" if found else "no hme installed"
            raise HmeError(
                f"The worker {worker} has {has}, and this command is version {__version__}. "
                "Install the same version everywhere."
            )


class _Backend(DaskDistributedBackend):
    """Dask itself redoes a lost worker's tasks. When it gives up on one, because the data or the
    scheduler went too, joblib's own backend waits forever or takes the error for a result.
    """

    def effective_n_jobs(self, n_jobs: int) -> int:
        return n_jobs

    def submit(self, func: Any, callback: Callable[[Any], None]) -> Future:
        def report_error(future: Future) -> None:
            if error := future.exception():
                callback(error)

        future = super().submit(func, callback)
        future.add_done_callback(report_error)
        return future

    def retrieve_result_callback(self, out: Any) -> Any:
        if isinstance(out, BaseException):
            raise WorkerLost(f"{type(out).__name__}: {out}")
        return super().retrieve_result_callback(out)
