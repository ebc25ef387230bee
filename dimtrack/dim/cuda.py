"""The solver on CuPy."""

from functools import partial

from dimtrack.dim import solver
from dimtrack.dim.device import Device
from dimtrack.errors import DeviceError


def open_cuda() -> Device:
    try:
        import cupy
    except ImportError:
        raise DeviceError("CuPy is not installed: add dimtrack's cuda12 or cuda13 extra") from None
    if not cupy.is_available():
        raise DeviceError("CuPy finds no NVIDIA GPU and driver")
    return Device("cuda", cupy, cupy.asarray, cupy.asnumpy, partial(solver.solve, cupy))
