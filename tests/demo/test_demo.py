import re
import runpy
import sys
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

from dimtrack.boxes import iou, parse_box
from dimtrack.cli import main
from dimtrack.demo.scene import Reef
from dimtrack.video import open_source
from tests.clips import ffprobe

SAMPLES = Path(__file__).parents[2] / "samples"


def true_boxes():
    return [parse_box(line) for line in (SAMPLES / "reef.txt").read_text().splitlines()]


def test_with_no_window_the_demo_holds_the_fish_and_saves_under_a_free_name(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "dimtrack-demo.mp4").write_text("precious")
    assert main(["demo", "--no-show"]) == 0
    assert (tmp_path / "dimtrack-demo.mp4").read_text() == "precious"
    assert ffprobe("dimtrack-demo-2.mp4")["video"]["nb_read_frames"] == "300"
    held = re.search(r"over 0.5 in (\d+) of 300 frames", capsys.readouterr().err)
    assert int(held[1]) >= 285


def test_the_sample_clip_is_the_demo_scene_and_its_boxes_are_true():
    assert (SAMPLES / "reef.mp4").stat().st_size < 1_000_000
    with Reef() as reef, open_source(SAMPLES / "reef.mp4") as clip:
        assert np.array(true_boxes()) == pytest.approx(np.array(reef.truth), abs=0.006)
        assert clip.frame_count == len(reef.truth)
        for drawn, stored in islice(zip(reef, clip, strict=False), 5):
            assert np.abs(drawn.image - stored.image.astype(int)).mean() < 4
        x, y, w, h = map(round, reef.truth[0])
        blue, _, red = np.moveaxis(reef.first.image[y : y + h, x : x + w], 2, 0)
        assert 0.25 < (red > blue).mean() < 0.7


def test_the_example_script_follows_the_fish(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["track_clip.py"])
    runpy.run_path(str(SAMPLES / "track_clip.py"), run_name="__main__")
    last = capsys.readouterr().out.splitlines()[-1]
    assert iou(parse_box(last[last.index("(") :]), true_boxes()[-1]) > 0.5
