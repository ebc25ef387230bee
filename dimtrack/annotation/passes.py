"""Running the tracker forwards and backwards from keyframes, with a bounded number of frames."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from typing import NamedTuple, Protocol

import numpy as np

from dimtrack.annotation.labelled import Video
from dimtrack.boxes import Box
from dimtrack.tracking.track import Status, Track
from dimtrack.video import Frame, open_source

# Video decodes only forwards, so a backward pass reads a chunk at a time and turns it round.
CHUNK_FRAMES, CHUNK_BYTES = 64, 200_000_000
SEEK_GAP = 32  # frames; it is quicker to decode a shorter gap than to seek over it
# Frames. An object that is lost for this long has left, and what turns up later is another.
GIVE_UP = 150


class Follower(Protocol):
    """The part of Tracker that a pass uses."""

    def init(self, frame: np.ndarray, box: Box) -> object: ...
    def update(self, frame: np.ndarray, *, time: float | None = None) -> object: ...
    @property
    def track(self) -> Track: ...


class Pass(NamedTuple):
    """One run of the tracker, from a box on frame `start` as far as frame `stop`, inclusive."""

    box: Box
    start: int
    stop: int

    @property
    def direction(self) -> int:
        return 1 if self.stop > self.start else -1

    @property
    def length(self) -> int:
        return abs(self.stop - self.start)


class Step(NamedTuple):
    """What a pass found on one frame. Its last step has `reach`, the frames that it answers for."""

    of: Pass
    number: int  # 1 on the frame next to the keyframe
    track: Track | None  # None if the frame is unreadable
    reach: int | None = None


class _Running:
    def __init__(self, plan: Pass, tracker: Follower, frame: Frame) -> None:
        self.plan, self._tracker, self._origin = plan, tracker, frame.time
        self._last_seen = 0
        tracker.init(frame.image, plan.box)

    def advance(self, frame: Frame, frames: int) -> Step:
        number = abs(frame.index - self.plan.start)
        self._tracker.update(frame.image, time=abs(frame.time - self._origin))
        track = self._tracker.track
        if track.status is Status.TRACKING:
            self._last_seen = number
        if number - self._last_seen >= GIVE_UP:
            return Step(self.plan, number, track, reach=frames)
        return Step(self.plan, number, track, number if number >= self.plan.length else None)


def run_passes(
    video: Video, passes: Iterable[Pass], make_tracker: Callable[[], Follower]
) -> Generator[Step, None, None]:
    """The steps of all the passes. Those that go the same way share one decoding of the video."""
    plans = list(passes)
    for direction in (1, -1):
        waiting = deque(sorted((p for p in plans if p.direction == direction), key=_order))
        while waiting:
            yield from _sweep(video, waiting, make_tracker)


def _order(plan: Pass) -> int:
    return plan.start * plan.direction


def _sweep(
    video: Video, waiting: deque[Pass], make_tracker: Callable[[], Follower]
) -> Generator[Step, None, None]:
    """Take passes off the queue and run them, up to the first stretch that none of them needs."""
    first = waiting[0]
    if first.direction > 0:
        frames = _forwards(video, first.start)
    else:
        frames = _backwards(video, first.start, min(plan.stop for plan in waiting))
    running: list[_Running] = []
    with closing(frames):
        for frame in frames:
            for one in list(running):
                step = one.advance(frame, video.frames)
                if step.reach is not None:
                    running.remove(one)
                yield step
            while waiting and _order(waiting[0]) <= frame.index * first.direction:
                plan = waiting.popleft()
                if plan.start == frame.index:
                    running.append(_Running(plan, make_tracker(), frame))
                else:
                    yield Step(plan, 0, None, reach=video.frames)
            if not (running or (waiting and abs(waiting[0].start - frame.index) < SEEK_GAP)):
                return
    # Unreadable frames end the video before these passes end.
    for plan in [*(one.plan for one in running), *waiting]:
        yield Step(plan, 0, None, reach=plan.length)
    waiting.clear()


def _forwards(video: Video, start: int) -> Generator[Frame, None, None]:
    with open_source(video.path, start=start) as source:
        yield from source


def _backwards(video: Video, start: int, stop: int) -> Generator[Frame, None, None]:
    while start >= stop:
        chunk = read_chunk(video, max(stop, start + 1 - chunk_length(video)), start + 1)
        start -= chunk_length(video)
        while chunk:
            yield chunk.pop()


def chunk_length(video: Video) -> int:
    return max(1, min(CHUNK_FRAMES, CHUNK_BYTES // (3 * video.size[0] * video.size[1])))


def read_chunk(video: Video, start: int, end: int) -> list[Frame]:
    """The readable frames from `start` up to, but not including, `end`."""
    # With an end, a source refuses to open if every frame before that end is damaged.
    with open_source(video.path, start=start) as source:
        chunk = []
        for frame in source:
            if frame.index < end:
                chunk.append(frame)
            if frame.index >= end - 1:
                break
        return chunk
