import json

import numpy as np
import pytest

from dimtrack.cli import main
from dimtrack.video import read_image, write_image
from tests.matching.scenes import IMAGE, REFERENCE, texture

START = ["match", "reference.png", "image.png", "--box", "30,20,28,22"]


@pytest.fixture(autouse=True)
def pictures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_image("reference.png", REFERENCE)
    write_image("image.png", IMAGE)
    write_image("other.png", texture(1))


def test_the_best_match_is_printed(capsys):
    assert main(START) == 0
    header, row = (line.split() for line in capsys.readouterr().out.splitlines())
    assert header == ["target", "x", "y", "w", "h", "score", "scale", "angle"]
    assert row[:5] + row[6:] == ["0", "71.0", "43.0", "28.0", "22.0", "1", "0"]


def test_targets_from_two_pictures_as_json_lines(capsys):
    more = ["--also", "other.png", "5,6,24,24", "--angles", "-30,0", "--jsonl"]
    assert main([*START, *more, "--choose", "random", "--distractor-image", "other.png"]) == 0
    rows = sorted(map(json.loads, capsys.readouterr().out.splitlines()), key=lambda r: r["target"])
    assert all(row.pop("score") > 0 for row in rows)
    same = {"version": 1, "scale": 1, "angle": 0}
    assert rows == [
        {"target": 0, "x": 71, "y": 43, "w": 28, "h": 22} | same,
        {"target": 1, "x": 5, "y": 6, "w": 24, "h": 24} | same,
    ]


def test_no_match_is_not_an_error(capsys):
    assert main([*START, "--threshold", "50", "--save", "map.png"]) == 0
    out, err = capsys.readouterr()
    assert out == ""
    assert "no match" in err


def test_the_saved_map_is_brightest_at_the_match():
    assert main([*START, "--save", "map.png"]) == 0
    heat = read_image("map.png")[-368:-8, -488:-8].sum(axis=2)
    row, column = np.unravel_index(heat.argmax(), heat.shape)
    assert (column / 4, row / 4) == pytest.approx((85, 54), abs=2)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--save", "image.png", "--overwrite"], "is an input"),
        (["--save", "other.png"], "add --overwrite"),
        (["--save", "map.txt"], "ends in .png or .jpg"),
        (["--also", "missing.png", "1,1,9,9"], "cannot read missing.png"),
        (["--also", "other.png", "1,1,9"], "four numbers"),
        (["--top", "0"], "top must be"),
    ],
)
def test_a_mistake_gets_one_line(words, message, capsys):
    assert main([*START, *words]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
