import json
import os

import pytest

from dimtrack import Box, Status, Track
from dimtrack.errors import InputError
from dimtrack.video import check_outputs
from dimtrack.video.records import RecordWriter, escape_cell, track_record, unescape_cell
from tests.clips import read_rows

FORMULAS = ["=1+1", "+1", "-x", "@SUM(A1)", "\t=1", " =1", "\rx"]
LABELS = [*FORMULAS, "'=1", "''=1", "'tis", 'a,"b"', "two\nlines", "猫", "a=b"]


def record(label=None):
    return track_record(3, 0.12, Track(7, label, Box(-1.234, 2, 30, 40), 0.5, Status.OCCLUDED))


def test_csv_has_the_documented_columns_and_any_extra_ones(tmp_path):
    with RecordWriter(tmp_path / "a.CSV", ["bearing", "range"]) as writer:
        writer.write([{**record(), "bearing": -0.5, "range": float("nan")}])
        assert (tmp_path / "a.CSV").read_bytes() == (
            b"frame,time,id,label,x,y,w,h,confidence,status,bearing,range\n"
            b"3,0.12,7,,-1.23,2.0,30.0,40.0,0.5,occluded,-0.5,\n"
        )


def test_labels_stay_text_and_read_back_unchanged(tmp_path):
    for name in ("a.csv", "a.jsonl"):
        with RecordWriter(tmp_path / name) as writer:
            writer.write(map(record, LABELS))
    cells = [row["label"] for row in read_rows(tmp_path / "a.csv")]
    assert list(map(unescape_cell, cells)) == LABELS
    assert cells[: len(FORMULAS)] == [f"'{formula}" for formula in FORMULAS]
    assert escape_cell("'tis") == "'tis"
    lines = (tmp_path / "a.jsonl").read_text().splitlines()
    assert [json.loads(line)["label"] for line in lines] == LABELS


def test_outputs_that_would_lose_something_are_refused(tmp_path):
    clip, old, frames = tmp_path / "clip.mp4", tmp_path / "old.csv", tmp_path / "frames"
    clip.write_text("video")
    old.write_text("rows")
    frames.mkdir()
    (tmp_path / "soft.mp4").symlink_to(clip)
    os.link(clip, tmp_path / "hard.mp4")
    causes = {
        ("frames/../clip.mp4",): "is an input",
        ("soft.mp4",): "is an input",
        ("hard.mp4",): "is an input",
        ("frames/7.png",): "a frame of the input",
        ("new.csv", "frames/../new.csv"): "two outputs",
        ("nowhere/new.csv",): "no folder",
        ("x" * 300 + ".csv",): "too long",
    }
    for names, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            check_outputs([tmp_path / name for name in names], [clip, frames], overwrite=True)
    with pytest.raises(InputError, match="--overwrite"):
        check_outputs([old])
    check_outputs([old, tmp_path / "new.csv", None, "-"], [clip, "0"], overwrite=True)
    assert (clip.read_text(), old.read_text()) == ("video", "rows")
    assert not (tmp_path / "new.csv").exists()
