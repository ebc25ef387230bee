"""Decoding ahead of the tracker and encoding behind it. All three release the GIL."""

import queue
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress

from dimtrack.video.live import CLOSE_WAIT
from dimtrack.video.source import Frame, Source

DEPTH = 4  # frames in each queue: enough to cover a slow keyframe, and 100 MB at 3840×2160


class ReadAhead:
    """A recording's frames, decoded on another thread. Close it before its source."""

    def __init__(self, source: Source) -> None:
        self._queue: queue.Queue[Frame | Exception] = queue.Queue(DEPTH)
        self._next: Frame | Exception | None = None
        self._closed = False
        self._thread = threading.Thread(target=self._fill, args=(source,), daemon=True)
        self._thread.start()

    def ready(self, timeout: float) -> bool:
        with suppress(queue.Empty):
            self._next = self._next or self._queue.get(timeout=timeout)
        return self._next is not None

    def __next__(self) -> Frame:
        self._next = item = self._next or self._queue.get()
        if isinstance(item, Exception):
            raise item
        self._next = None
        return item

    def close(self) -> None:
        self._closed = True
        with suppress(queue.Empty):
            while True:
                self._queue.get_nowait()
        self._thread.join(CLOSE_WAIT)

    def _fill(self, source: Source) -> None:
        try:
            while not self._closed:
                self._queue.put(next(source))
        except Exception as error:  # StopIteration too: the consumer raises it in its turn.
            self._queue.put(error)


class WorkBehind:
    """Runs jobs in order on another thread. A job's error is raised by a later call."""

    def __init__(self) -> None:
        self._pool = ThreadPoolExecutor(1)
        self._jobs: deque[Future[None]] = deque()
        self._failed = False

    def submit(self, job: Callable[[], None]) -> None:
        self._jobs.append(self._pool.submit(self._run, job))
        while self._jobs and (len(self._jobs) > DEPTH or self._jobs[0].done()):
            self._jobs.popleft().result()

    def close(self) -> None:
        self._pool.shutdown()
        while self._jobs:
            self._jobs.popleft().result()

    def _run(self, job: Callable[[], None]) -> None:
        if not self._failed:
            self._failed = True
            job()
            self._failed = False
