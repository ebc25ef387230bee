import threading

import pytest

from dimtrack import Box, Status, Track
from dimtrack.errors import InputError
from dimtrack.loop import run_loop
from dimtrack.video import Frame, Source
from dimtrack.video.threads import DEPTH, WorkBehind
from tests import clips
from tests.desktop import PATIENCE


class Clip(Source):
    def __init__(self, count, before_frame=lambda index: None):
        def frames():
            for index in range(count):
                before_frame(index)
                yield Frame(clips.picture(index), index, index / 10, 0.0)

        self._begin(frames())


class Reader:
    """A follower with nothing but `update`: its box's x is the number that the picture shows."""

    def __init__(self, before_update=lambda index: None):
        self.before_update, self.times = before_update, []

    def update(self, image, *, time=None):
        self.before_update(clips.number_in(image))
        self.times.append(time)
        return [Track(4, "a", Box(clips.number_in(image), 0, 2, 2), 1.0, Status.TRACKING)]


def test_any_follower_gets_each_frame_once_with_its_time():
    reader, steps = Reader(), []
    summary = run_loop(Clip(3), reader, on_step=steps.append)
    assert reader.times == [0, 0.1, 0.2]
    assert steps[-1].trails == {4: [(1, 1), (2, 1), (3, 1)]}
    assert (summary.frames, summary.source_ended) == (3, True)


def test_decoding_tracking_and_encoding_overlap():
    """Each stage waits at a barrier on a different frame, which passes only if all run at once."""
    barrier, behind, encoded = threading.Barrier(3), WorkBehind(), []

    def meet_at(wanted):
        return lambda index: index == wanted and barrier.wait(PATIENCE)

    def encode(step):
        behind.submit(lambda: (meet_at(1)(step.frame.index), encoded.append(step.frame.index)))

    run_loop(Clip(6, meet_at(3)), Reader(meet_at(2)), on_step=encode)
    behind.close()
    assert encoded == list(range(6))


def test_reading_ahead_is_bounded_and_ends_with_the_loop():
    read, stop = [], threading.Event()
    summary = run_loop(Clip(1000, read.append), Reader(), on_step=lambda _: stop.set(), stop=stop)
    assert (summary.frames, summary.source_ended) == (1, False)
    assert len(read) <= DEPTH + 2


def test_a_readers_error_comes_after_the_frames_before_it():
    def fail(index):
        if index == 3:
            raise InputError("too large")

    reader = Reader()
    with pytest.raises(InputError, match="too large"):
        run_loop(Clip(9, fail), reader)
    assert len(reader.times) == 3
