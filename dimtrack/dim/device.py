"""Where DIM runs, and how arrays get there and back."""

import importlib.util
import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from dimtrack.dim import cpu
from dimtrack.dim.cut import cut
from dimtrack.dim.solver import Settings, Solution
from dimtrack.errors import DeviceError, InputError, suggest

DEVICES = ("auto", "cpu", "cuda")


@dataclass(frozen=True)
class Device:
    name: str
    xp: Any  # the array namespace
    upload: Callable[[np.ndarray], Any]
    download: Callable[[Any], np.ndarray]
    solve: Callable[[Any, Any, Settings], Solution]  # see `solver`; sizes from `fast_shape`
    cut: Callable[[Any, Any, Any, Any], None]  # see `cut`


CPU = Device("cpu", np, np.asarray, np.asarray, cpu.solve, cut)


def choose_device(name: str) -> Device:
    if name not in DEVICES:
        raise InputError(f"unknown device {name!r}: {suggest(str(name), DEVICES)}")
    if name == "cpu" or (name == "auto" and importlib.util.find_spec("cupy") is None):
        return CPU
    from dimtrack.dim.cuda import open_cuda

    try:
        return open_cuda()
    except DeviceError as error:
        if name == "cuda":
            raise
        _warn_once(f"using the CPU, as {error}")
        return CPU


@cache
def _warn_once(message: str) -> None:
    logging.getLogger("dimtrack").warning(message)
