import re
from importlib import metadata
from types import SimpleNamespace

from dimtrack.cli import doctor, main


def report(capsys):
    code = main(["doctor"])
    return code, dict(line.split(maxsplit=1) for line in capsys.readouterr().out.splitlines())


def test_reports_each_part_and_tracks_on_the_cpu(capsys, monkeypatch):
    monkeypatch.setattr(doctor, "CUPY_WHEELS", [])
    code, lines = report(capsys)
    assert code == 0
    assert f"numpy {metadata.version('numpy')}" in lines["libraries"]
    assert "libx264" in lines["encoders"] and "not installed" in lines["gpu"]
    assert re.search(r"at \d+ fps", lines["cpu"])


def test_two_opencv_wheels_are_a_problem(capsys, monkeypatch):
    monkeypatch.setattr(doctor, "TIMED_FRAMES", 2)
    monkeypatch.setattr(doctor, "CUPY_WHEELS", [])
    monkeypatch.setattr(metadata, "distributions", lambda name: [SimpleNamespace(version="1")])
    code, lines = report(capsys)
    assert code == 1 and "break each other" in lines["opencv"]
