"""One frame's long jobs, which other cores start on while the caller does the short ones.

Handing over the interpreter lock costs about as much as a short kernel, so only DIM is worth it.
"""

import os
from collections import defaultdict, deque
from collections.abc import Callable, Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache

from dimtrack.cores import usable_cores

Job = Callable[[], None]


class Crew:
    def __init__(self, helped: bool) -> None:
        """Unless it is `helped` and there are other cores, the caller does every job itself."""
        self._pool = _pool(os.getpid()) if helped else None
        self._queue: deque[tuple[Job, Future[None]]] = deque()
        self._futures: defaultdict[Hashable, list[Future[None]]] = defaultdict(list)

    def start(self, name: Hashable, job: Job) -> None:
        try:
            future = self._pool.submit(job) if self._pool else None
        except RuntimeError:  # Pools close when the main thread ends, though others may go on.
            future = None
        if future is None:
            job()
            return
        self._queue.append((job, future))
        self._futures[name].append(future)

    def wait(self, name: Hashable) -> None:
        """Until the jobs of this name are done, take on those that nobody has begun."""
        for future in self._futures.pop(name, ()):
            while self._queue and not future.done():
                job, other = self._queue.popleft()
                if other.cancel():
                    job()
            if not future.cancelled():
                future.result()


@cache
def _pool(process: int) -> ThreadPoolExecutor | None:
    """A thread for each other core. Threads do not survive a fork, so each process has its own."""
    return ThreadPoolExecutor(spare, "dimtrack") if (spare := usable_cores() - 1) else None
