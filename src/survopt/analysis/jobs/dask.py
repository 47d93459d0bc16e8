"""Keeps the data of a run on every worker of a Dask cluster.

joblib would scatter the data to one worker, and they would be lost with it. A worker plugin is held
by the scheduler, which sends it once to each worker, those that join later included.
"""

import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, cast

from distributed import WorkerPlugin, get_worker


class _Resident(WorkerPlugin):
    def __init__(self, work: Callable[[int], Any]) -> None:
        self.work = work


def _run(name: str, job: int) -> Any:
    return cast(_Resident, get_worker().plugins[name]).work(job)


@contextmanager
def resident(client: Any, work: Callable[[int], Any]) -> Iterator[Callable[[int], Any]]:
    """A small stand-in for `work`, which calls the copy on the worker that it finds itself on."""
    name = f"survopt-{uuid.uuid4().hex}"
    client.register_plugin(_Resident(work), name=name)
    try:
        yield partial(_run, name)
    finally:
        client.unregister_worker_plugin(name)
