import subprocess
import sys

import pytest

from dimtrack.cli import COMMANDS

HELP = """
import sys
from dimtrack.cli import main
try:
    main(sys.argv[1:])
finally:
    assert not {"numba", "llvmlite", "cv2", "cupy", "av"} & set(sys.modules)
"""


@pytest.mark.parametrize("command", [[], *([name] for name in COMMANDS)], ids=str)
def test_help_loads_no_compiler(command):
    result = subprocess.run([sys.executable, "-c", HELP, *command, "--help"], capture_output=True)
    assert result.returncode == 0, result.stderr
    assert result.stdout.startswith(b"usage: dimtrack")


@pytest.mark.parametrize(
    "words", [["-m", "dimtrack", "demo"], ["-c", "from dimtrack import Tracker"]]
)
def test_a_missing_libgl_names_the_fix(tmp_path, words):
    message = "libGL.so.1: cannot open shared object file: No such file or directory"
    (tmp_path / "cv2.py").write_text(f"raise ImportError({message!r})")
    result = subprocess.run([sys.executable, *words], cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 1
    assert "apt install libgl1" in result.stderr.splitlines()[-1]
    assert words[0] == "-c" or len(result.stderr.splitlines()) == 1
