"""Edits, what they cause to be tracked again, and what a job keeps on disk."""

# ruff: noqa: F811  (fixtures are imported)
import os
import shutil
from pathlib import Path

import pytest

from dimtrack.annotation import store
from dimtrack.annotation.job import Job
from dimtrack.annotation.keyframes import ABSENT, Mark
from dimtrack.boxes import Box
from dimtrack.errors import DimtrackError, InputError
from tests import clips
from tests.annotation.scripted import finished, open_job, scripted, video  # noqa: F401

DRAWN = Mark(Box(51.5, 46, 30, 31))
VERSION_1 = Path(__file__).with_name("version1")


def test_an_edit_tracks_only_from_the_new_keyframe_to_its_neighbours(video, tmp_path, scripted):
    with open_job(video, tmp_path) as job:
        before = finished(job)
        scripted.seen.clear()
        job.edit(0, 10, DRAWN)
        after = finished(job)
    assert sorted(scripted.seen) == [(10, frame) for frame in range(21) if frame != 10]
    assert after[10].box == DRAWN.box
    assert all(after[frame] == before[frame] for frame in range(20, 40))


def test_undo_restores_the_result_without_tracking_even_in_a_later_run(video, tmp_path, scripted):
    with open_job(video, tmp_path) as job:
        before = finished(job)
        job.edit(0, 10, ABSENT)
        job.edit(0, 20, None)
        edited = finished(job)
    scripted.seen.clear()
    with open_job(video, tmp_path) as job:
        assert finished(job) == edited != before
        assert [job.undo().frame, job.undo().frame, job.undo()] == [20, 10, None]
        assert finished(job) == before
    assert not scripted.seen


def test_frames_between_two_absent_marks_have_no_box(video, tmp_path, scripted):
    with open_job(video, tmp_path, frames=(0, 39), absent=(10, 20)) as job:
        rows = finished(job)
    assert [f for f, row in rows.items() if row.box] == [*range(10), *range(21, 40)]


def test_an_update_that_is_stopped_keeps_the_passes_it_finished(video, tmp_path, scripted):
    with open_job(video, tmp_path) as job:
        job.scan()
        for done, _ in job.update():
            if done == 25:
                break
    scripted.seen.clear()
    with open_job(video, tmp_path) as job:
        assert len(finished(job)) == clips.FRAMES
    assert {start for start, _ in scripted.seen} == {20, 39}


def test_other_settings_track_again(video, tmp_path, scripted):
    with open_job(video, tmp_path) as job:
        finished(job)
    first = len(scripted.seen)
    with Job(video, tmp_path / "keys.csv", job.folder, "fast") as job:
        finished(job)
    assert len(scripted.seen) == 2 * first


def test_a_failed_save_changes_nothing(video, tmp_path, scripted, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    with open_job(video, tmp_path) as job:
        job.edit(0, 10, DRAWN)
        monkeypatch.setattr(os, "fsync", full)
        with pytest.raises(InputError, match="No space left"):
            job.edit(0, 11, ABSENT)
    assert job.journal.edits == open_job(video, tmp_path).journal.edits == [(0, 10, DRAWN)]
    assert sorted(path.name for path in job.folder.iterdir()) == ["cache.sqlite", "job.json"]


def test_a_damaged_cache_is_made_again_and_the_edits_stay(video, tmp_path, scripted):
    with open_job(video, tmp_path) as job:
        job.edit(0, 10, DRAWN)
        expected = finished(job)
    (job.folder / "cache.sqlite").write_bytes(b"damaged" * 1000)
    with open_job(video, tmp_path) as job:
        assert finished(job) == expected


def test_a_job_is_open_in_one_place_at_a_time(video, tmp_path, monkeypatch):
    monkeypatch.setattr(store, "LOCK_WAIT", 0.01)
    with open_job(video, tmp_path), pytest.raises(DimtrackError, match="in use"):
        open_job(video, tmp_path).__enter__()


def test_edits_follow_a_moved_video_but_not_another(video, tmp_path):
    with open_job(video, tmp_path) as job:
        job.edit(0, 10, DRAWN)
    moved = Path(shutil.copy(video, tmp_path / "moved.mp4"))
    assert open_job(moved, tmp_path).keyframes.marks[0][10] == DRAWN
    with pytest.raises(InputError, match="edits made on another video"):
        open_job(clips.write_folder(tmp_path / "other"), tmp_path)


@pytest.mark.parametrize(
    ("content", "cause"), [('{"version": 2}', "needs a newer dimtrack"), ('{"vers', "is damaged")]
)
def test_a_job_file_that_cannot_be_read_is_left_alone(video, tmp_path, content, cause):
    (tmp_path / "out.dimtrack").mkdir()
    (path := tmp_path / "out.dimtrack/job.json").write_text(content)
    with pytest.raises(InputError, match=cause):
        open_job(video, tmp_path)
    assert path.read_text() == content


def test_a_job_stored_in_version_1_opens_whole(tmp_path):
    folder = shutil.copytree(VERSION_1, tmp_path / "copy")
    with Job(folder / "frames", folder / "keys.yaml", folder / "out.dimtrack") as job:
        job.scan()
        assert job.keyframes.marks == {0: {1: Mark(Box(4.5, 5, 10, 11)), 2: ABSENT}}
        assert job.keyframes.labels == {0: "tile"}
        assert [job.undo().frame for _ in range(3)] == [0, 2, 1]
        assert job.keyframes.marks == {0: {0: Mark(Box(4, 4, 10, 10))}}
