import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data_folder():
    """The folder of real evaluation data, which is not part of the project."""
    folder = os.environ.get("DIMTRACK_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set DIMTRACK_DATA to the folder of evaluation data")
    return Path(folder)
