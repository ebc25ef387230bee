"""The paper's experiments still run, on a small part of the real data."""

import re
import subprocess
import sys
from pathlib import Path

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"


def first_figures(script, *words):
    command = [sys.executable, BENCHMARKS / script, *words]
    out = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return {name: float(value) for name, value in re.findall(r"(default|zncc)\D+([\d.]+)", out)}


def test_bbs(data_folder):
    figures = first_figures("bbs.py", data_folder, "main", "--pairs", "6", "--cells", "8")
    assert figures["default"] > max(figures["zncc"], 0.5)


def test_oxford(data_folder):
    words = "--only", "leuven", "--sizes", "49", "--methods", "default"
    assert first_figures("oxford.py", data_folder, "detection", *words)["default"] > 0.9
