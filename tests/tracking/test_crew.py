import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import dimtrack
from dimtrack.tracking import crew
from tests.tracking.scenes import Scene, line


@pytest.fixture
def helpers(monkeypatch):
    """Set the number of other threads, whatever cores the machine has."""
    pools = []

    def use(count):
        pools.append(ThreadPoolExecutor(count) if count else None)
        monkeypatch.setattr(crew, "_pool", lambda process: pools[-1])

    yield use
    for pool in filter(None, pools):
        pool.shutdown()


def test_the_caller_takes_on_jobs_while_it_waits(helpers):
    helpers(1)
    team, begun, freed, ran = crew.Crew(helped=True), threading.Event(), threading.Event(), []

    def held():
        begun.set()
        ran.append(freed.wait(30))

    team.start("held", held)
    assert begun.wait(30)
    team.start("other", lambda: (ran.append(threading.current_thread()), freed.set()))
    team.wait("held")
    team.wait("other")
    assert ran == [threading.current_thread(), True]


def test_jobs_still_run_once_the_pool_has_closed(helpers):
    helpers(1)
    crew._pool(0).shutdown()
    team, ran = crew.Crew(helped=True), []
    team.start("late", lambda: ran.append(True))
    team.wait("late")
    assert ran == [True]


@pytest.mark.parametrize("count", [0, 1])
def test_a_jobs_error_reaches_the_caller(helpers, count):
    helpers(count)
    team = crew.Crew(helped=True)
    with pytest.raises(ZeroDivisionError):
        team.start("bad", lambda: 1 / 0)
        team.wait("bad")


@pytest.mark.parametrize("preset", ["default", "accurate"])
def test_tracks_do_not_depend_on_the_number_of_cores(helpers, preset):
    scene = Scene(5)
    skin = scene.skin()
    for index, (row, column) in enumerate(np.ndindex(2, 3)):
        path = line((50 + 100 * column, 60 + 110 * row), (1.5, 2 - 4 * row))
        scene.add(path, skin=skin, shown=lambda t, index=index: not 0 < t - 3 * index < 5)
    frames, runs = [scene.frame(t) for t in range(25)], []
    for count in (0, 1, 4):
        helpers(count)
        tracker = dimtrack.MultiTracker(preset, device="cpu")
        for index in range(5):  # The sixth is a look-alike, which needs windows of its own.
            tracker.add(frames[0], scene.box(index, 0))
        runs.append([tracker.update(frame) for frame in frames[1:]])
    assert runs[0] == runs[1] == runs[2]
    assert {"tracking", "occluded"} <= {track.status for tracks in runs[0] for track in tracks}
