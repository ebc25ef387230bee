import os
import subprocess
import sys

import pytest

from dimtrack import precompile

SIGNATURES = """
import numpy as np
import dimtrack
from dimtrack import precompile
from dimtrack.dim import cpu
from dimtrack.tracking import appearance

kernels = cpu._solve, appearance._solve_step, appearance._correlate, appearance._warp
precompile.run()
print([kernel.signatures for kernel in kernels])
tracker, frame = dimtrack.Tracker(device="cpu"), np.zeros((90, 90, 3), np.uint8)
tracker.init(frame, (30, 30, 20, 20))
tracker.update(frame)
print([kernel.signatures for kernel in kernels])
"""


def test_it_compiles_the_very_kernels_that_the_tracker_calls():
    result = subprocess.run([sys.executable, "-c", SIGNATURES], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    ahead, used = result.stdout.splitlines()
    assert ahead == used and "[]" not in ahead


@pytest.fixture
def started(monkeypatch):
    processes, popen = [], subprocess.Popen

    def record(*arguments, **options):
        processes.append(popen(*arguments, **options))
        return processes[-1]

    monkeypatch.setattr(subprocess, "Popen", record)
    monkeypatch.setattr(precompile, "_allowed_in", None)
    monkeypatch.setattr(precompile, "usable_cores", lambda: 2)
    return processes


def test_the_helper_imports_nothing_from_the_working_folder(started, tmp_path, monkeypatch):
    (tmp_path / "numpy.py").write_text("raise SystemExit(3)")
    monkeypatch.setattr(sys, "path", [os.path.abspath(entry) for entry in sys.path])
    monkeypatch.chdir(tmp_path)
    precompile.allow()
    precompile.start()
    assert [process.wait() for process in started] == [0]


def test_no_helper_for_a_library_user_or_one_core(started, monkeypatch):
    precompile.start()
    precompile.allow()
    monkeypatch.setattr(precompile, "usable_cores", lambda: 1)
    precompile.start()
    assert not started
