"""The equations of `solver`, compiled: each plane goes from spectrum to spectrum in the cache."""

import threading
from typing import Any

import numpy as np
from numba.core import cgutils

from dimtrack.dim.compiler import kernel
from dimtrack.dim.fft import plan, tangle, transform, untangle
from dimtrack.dim.shapes import fast_shape
from dimtrack.dim.simd import LANES, LINE, Line, Lines, aligned, emitter, parts, stride
from dimtrack.dim.solver import BLANK, Settings, Solution

KEPT_LINES = 500_000  # a thread keeps work space up to this size (32 MB) for its next call
_SCRATCH_PLANES = 3

_thread = threading.local()


def solve(X: np.ndarray, templates: np.ndarray, settings: Settings) -> Solution:
    X = np.ascontiguousarray(X, np.float32)
    templates = np.ascontiguousarray(templates, np.float32)
    problems, channels, height, width = X.shape
    count = templates.shape[1]
    # The compiled loops check no bounds.
    if (
        fast_shape(height, width) != (height, width)
        or templates.ndim != 5
        or templates.shape[:3] != (problems, count, channels)
        or not (templates.size and templates.shape[3] <= height and templates.shape[4] <= width)
    ):
        raise ValueError(f"cannot solve X of {X.shape} with templates of {templates.shape}")
    bands = height // 2 // LANES + 1
    planes = _SCRATCH_PLANES + channels + count + channels * count
    lines = _work_space(planes * (width * bands + 1))
    Y = np.empty((problems, count, height, width), np.float32)
    correlation = np.empty((problems, height, width), np.float32)
    gain = np.empty(count, np.float32)
    plans = plan(height), plan(width)
    for index in range(problems):
        crowding = _transform_templates(templates[index], lines, gain, height, width, *plans)
        _iterate(
            X[index],
            Y[index],
            correlation[index],
            lines,
            gain,
            int(settings.iterations),
            settings.epsilon_1_factor * settings.epsilon_2 / crowding,
            float(settings.epsilon_2),
            *plans,
        )
    return Solution(Y, correlation)


def _work_space(size: int) -> np.ndarray:
    lines = getattr(_thread, "lines", None)
    if lines is None or len(lines) < size * LINE:
        lines = aligned(size)
        if size <= KEPT_LINES:
            _thread.lines = lines
    return lines


@emitter
def _copy(
    builder: Any, source: Lines, start: Any, target: Lines, to: Any, apart: Any, count: Any
) -> None:
    with cgutils.for_range(builder, count) as loop:
        target[stride(builder, to, loop.index, apart)] = source[builder.add(start, loop.index)]


def _product(conjugate: bool) -> Any:
    """Sum spectra times template spectra, and store the conjugate for the transform back."""

    def product(
        builder: Any,
        lines: Lines,
        target: Any,
        source: Any,
        terms: Any,
        plane: Any,
        V: Any,
        apart: Any,
    ) -> None:
        by_real, by_imaginary = (cgutils.alloca_once(builder, lines[V].value.type) for _ in "ri")
        for total in (by_real, by_imaginary):
            builder.store(total.type.pointee(None), total)
        with cgutils.for_range(builder, terms) as loop:
            weight = lines[stride(builder, V, loop.index, apart)]
            factors = parts(lines[stride(builder, source, loop.index, plane)])
            for total, factor in zip((by_real, by_imaginary), factors, strict=True):
                builder.store((Line(builder, builder.load(total)) + weight * factor).value, total)
        a, b = (Line(builder, builder.load(total)) for total in (by_real, by_imaginary))
        lines[target] = a - b.times_i() if conjugate else (a + b.times_i()).conjugate()

    return emitter(product)


_convolve, _correlate = _product(conjugate=False), _product(conjugate=True)


@emitter
def _divide(builder: Any, R: Lines, X: Lines, start: Any, count: Any, epsilon_2: Line) -> None:
    """R becomes E."""
    with cgutils.for_range(builder, count) as loop:
        R[loop.index] = X[builder.add(start, loop.index)] / R[loop.index].at_least(epsilon_2)


@emitter
def _update(
    builder: Any, support: Lines, Y: Lines, start: Any, count: Any, gain: Line, epsilon_1: Line
) -> None:
    """Y is updated, and the support becomes a copy of it."""
    zero = Line(builder, gain.value.type(None))
    with cgutils.for_range(builder, count) as loop:
        here = builder.add(start, loop.index)
        belief = Y[here].at_least(epsilon_1) * (support[loop.index] * gain).at_least(zero)
        Y[here] = support[loop.index] = belief


# The work space holds three scratch planes, the channels' spectra, the beliefs' spectra, and last
# V as frequency × template × channel. Planes lie one line further apart than their size, so that
# sizes that are powers of two do not crowd into one cache set.


@kernel
def _transform_templates(
    templates: np.ndarray,
    lines: np.ndarray,
    gain: np.ndarray,
    height: int,
    width: int,
    down: np.ndarray,
    across: np.ndarray,
) -> float:
    """Fill V and gain, where w = gain · v, and return max(Σ_j v_ji)."""
    count, channels, h, w = templates.shape
    bands, run = height // 2 // LANES + 1, (w + LINE - 1) // LINE
    size = width * bands
    a, b, c = np.int64(0), size + 1, 2 * size + 2
    V = (_SCRATCH_PLANES + channels + count) * (size + 1)
    # The transforms are not normalised, and each forward one doubles its plane.
    unit = np.float32(1 / (4 * height * width))
    # Σ_j v_ji is gathered where the channels' spectra will be.
    crowd = lines[_SCRATCH_PLANES * (size + 1) * LINE :][: channels * h * w]
    for index in range(len(crowd)):
        crowd[index] = 0
    for j in range(count):
        values = templates[j].flat
        peak, total = np.float32(0), np.float32(0)
        for index in range(len(crowd)):
            peak = max(peak, values[index])
        scale = np.float32(1 / peak if peak > BLANK else 0)
        for index in range(len(crowd)):
            crowd[index] += values[index] * scale
            total += values[index] * scale
        gain[j] = 1 / max(total, np.float32(1))
        for i in range(channels):
            for index in range(height * run * LINE):
                lines[index] = 0
            for y in range(h):
                row = lines[y * run * LINE :]
                for x in range(w):
                    row[x] = templates[j, i, y, x] * (scale * unit)
            transform(lines, a, b, c, height, run, down)
            untangle((lines, b, a, height, run, bands))
            rest = lines[run * LINE * bands * LINE : size * LINE]
            for index in range(len(rest)):
                rest[index] = 0
            transform(lines, a, b, c, width, bands, across)
            _copy((lines, b, lines, V + j * channels + i, count * channels, size))
    crowding = np.float32(1)
    for index in range(len(crowd)):
        crowding = max(crowding, crowd[index])
    return crowding


@kernel
def _iterate(
    X: np.ndarray,
    Y: np.ndarray,
    correlation: np.ndarray,
    lines: np.ndarray,
    gain: np.ndarray,
    iterations: int,
    epsilon_1: float,
    epsilon_2: float,
    down: np.ndarray,
    across: np.ndarray,
) -> None:
    channels, height, width = X.shape
    count = len(Y)
    bands, run = height // 2 // LANES + 1, width // LINE
    size, area = width * bands, height * run
    plane = size + 1
    a, b, c = np.int64(0), plane, 2 * plane
    E_spectra = _SCRATCH_PLANES * plane
    Y_spectra = E_spectra + channels * plane
    V = Y_spectra + count * plane
    beliefs = Y.flat
    for index in range(Y.size):
        beliefs[index] = 0

    for iteration in range(iterations):
        if iteration:
            for f in range(size):
                for i in range(channels):
                    R, v = E_spectra + i * plane + f, V + f * count * channels + i
                    _convolve((lines, R, Y_spectra + f, count, plane, v, channels))
        for i in range(channels):
            if iteration:
                transform(lines, E_spectra + i * plane, a, c, width, bands, across)
                tangle((lines, a, b, height, run, bands))
                transform(lines, b, a, c, height, run, down)
                _divide((lines, X, i * area, area, epsilon_2))
            else:  # R is zero, so E is X / ε₂. The ε₂ joins the gain below.
                _copy((X, i * area, lines, a, 1, area))
            transform(lines, a, b, c, height, run, down)
            untangle((lines, b, a, height, run, bands))
            transform(lines, a, E_spectra + i * plane, c, width, bands, across)

        # Backwards, to start with the part of V that the cache still holds.
        for f in range(size - 1, -1, -1):
            for j in range(count):
                support, v = Y_spectra + j * plane + f, V + (f * count + j) * channels
                _correlate((lines, support, E_spectra + f, channels, plane, v, 1))
        for j in range(count):
            transform(lines, Y_spectra + j * plane, a, c, width, bands, across)
            tangle((lines, a, b, height, run, bands))
            transform(lines, b, a, c, height, run, down)
            if iteration == 0 and j == 0:
                first = correlation.flat
                for index in range(correlation.size):
                    first[index] = lines[index] * gain[0]
            factor = gain[j] / (1.0 if iteration else epsilon_2)
            _update((lines, Y, j * area, area, factor, epsilon_1))
            if iteration < iterations - 1:
                transform(lines, a, b, c, height, run, down)
                untangle((lines, b, a, height, run, bands))
                transform(lines, a, Y_spectra + j * plane, c, width, bands, across)
