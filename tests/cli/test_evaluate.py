import json
from pathlib import Path

import cv2
import pytest

from dimtrack.cli import main
from dimtrack.video import read_image
from tests.evaluation.folders import write_otb, write_truth, write_vot

VERSION_1 = Path(__file__).parents[1] / "evaluation/report_v1.json"


@pytest.fixture(autouse=True)
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_otb(tmp_path / "data/a", 8)
    write_vot(tmp_path / "data/b", 4)


def evaluate(*words, status=0):
    assert main(["evaluate", "data", "--json", "out.json", "--overwrite", *words]) == status
    return json.loads(Path("out.json").read_text())


def layout(value, path=()):
    """The path and type of every value, and the length of every list."""
    if isinstance(value, dict):
        return {entry for key in value for entry in layout(value[key], (*path, key))}
    return {(path, len(value) if isinstance(value, list) else type(value))}


def test_table_json_and_plots(capsys):
    pytest.importorskip("matplotlib")
    report = evaluate("--frames", "6", "--plot", "plots.png")
    header, *rows = (line.split() for line in capsys.readouterr().out.splitlines())
    assert header == ["sequence", "tracker", "frames", "auc", "p20", "f", "silent", "fps"]
    assert [(row[0], row[2]) for row in rows] == [("a", "6"), ("b", "4"), ("mean", "10")]
    total = report["totals"]["dimtrack"]
    assert total["auc"] > 0.7
    assert rows[2][3] == f"{total['auc']:.3f}"
    assert read_image("plots.png").std() > 10
    assert layout(json.loads(VERSION_1.read_text())) <= layout(report)


def test_jobs_change_nothing_but_speed():
    def curves(report):
        return [(name, row["dimtrack"]["success"]) for name, row in report["sequences"].items()]

    assert curves(evaluate("--jobs", "2")) == curves(evaluate())


def test_missing_peers_are_explained(capsys, monkeypatch):
    monkeypatch.delattr(cv2, "TrackerCSRT_create", raising=False)
    assert main(["evaluate", "data/b", "--against", "CSRT,nano", "--json", "-"]) == 0
    out, err = capsys.readouterr()
    assert list(json.loads(out)["totals"]) == ["dimtrack"]
    assert "pip install opencv-contrib-python" in err
    assert "--models" in err


def test_one_failure_does_not_lose_the_others(capsys):
    write_truth(Path("data/b/groundtruth.txt"), [(900, 900, 20, 20)] * 4)
    report = evaluate(status=1)
    assert list(report["sequences"]) == ["a"]
    assert "outside" in report["failures"]["b"]
    assert "leaves out 1 of 2" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["nowhere"], "no such folder"),
        (["data/a/img"], "holds no sequence"),
        (["data", "--against", "crst"], "did you mean 'csrt'"),
        (["data", "--jobs", "0"], "--jobs must be 1 or more"),
        (["data", "--plot", "plots.txt"], "a plot's name ends in"),
        (["data", "--json", "data/b/groundtruth.txt", "--overwrite"], "is an input"),
    ],
)
def test_a_mistake_gets_one_line_before_any_tracking(words, message, capsys):
    assert main(["evaluate", *words]) == 1
    out, err = capsys.readouterr()
    assert (out, len(err.splitlines())) == ("", 1)
    assert message in err
