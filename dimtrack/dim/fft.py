"""A two-dimensional real FFT for planes small enough to stay in the CPU's cache.

A real plane whose width is a multiple of 16 is read as complex lines, 8 columns being the real
parts and the next 8 the imaginary parts. One FFT down the rows transforms them all. The two halves
are then untangled and transposed, and a second FFT runs down what were the columns. A spectrum is
width × bands lines, a band being 8 of the height // 2 + 1 vertical frequencies.

There is no inverse transform: for a real plane, it is the forward one of the conjugate spectrum.
"""

import math
from functools import cache
from typing import Any

import numpy as np
from numba.core import cgutils

from dimtrack.dim.shapes import RADICES, radices
from dimtrack.dim.simd import LANES, Line, Lines, emitter, stride, transpose


@cache
def plan(length: int) -> np.ndarray:
    """The roots of unity as real, imaginary pairs, the number of passes, and the radix of each."""
    roots = np.exp(-2j * np.pi * np.arange(length) / length).astype(np.complex64)
    passes = np.array([len(radices(length)), *radices(length)], np.float32)
    return np.concatenate([roots.view(np.float32), passes])


def _dft(x: list[Line]) -> list[Line]:
    n = len(x)
    if n == 1:
        return x
    out = list(x)
    if n % 2 == 0:
        for k, (even, odd) in enumerate(zip(_dft(x[::2]), _dft(x[1::2]), strict=True)):
            cos, sin = math.cos(2 * math.pi * k / n), -math.sin(2 * math.pi * k / n)
            if 4 * k == n:
                odd = odd.times_i(-1.0)
            elif k:
                odd = odd.scaled(cos, cos) + odd.times_i(sin)
            out[k], out[k + n // 2] = even + odd, even - odd
        return out
    pairs = range(1, n // 2 + 1)
    sums = {j: x[j] + x[n - j] for j in pairs}
    gaps = {j: (x[j] - x[n - j]).swapped() for j in pairs}
    out[0] = sum(sums.values(), x[0])
    for k in pairs:
        angles = {j: 2 * math.pi * j * k / n for j in pairs}
        even = sum((sums[j].scaled(math.cos(a), math.cos(a)) for j, a in angles.items()), x[0])
        terms = [gaps[j].scaled(math.sin(a), -math.sin(a)) for j, a in angles.items()]
        odd = sum(terms[1:], terms[0])
        out[k], out[n - k] = even + odd, even - odd
    return out


def _stockham_pass(
    builder: Any,
    lines: Lines,
    source: Any,
    target: Any,
    radix: Any,
    groups: Any,
    run: Any,
    roots: Lines,
    turn: Any,
) -> None:
    """`groups` × `run` butterflies; those of one group are adjacent and share their twiddles."""
    zero, one = run.type(0), run.type(1)
    apart = builder.mul(groups, run)

    def butterflies(size: int, group: Any, twiddles: list[tuple[Line, Line]]) -> None:
        read = stride(builder, source, group, run)
        write = stride(builder, target, builder.mul(group, radix), run)
        with cgutils.for_range(builder, run) as loop:
            here, there = builder.add(read, loop.index), builder.add(write, loop.index)
            out = _dft([lines[stride(builder, here, k, apart)] for k in range(size)])
            for k, (cos, sin) in enumerate(twiddles, 1):
                out[k] = out[k] * cos + out[k].swapped() * sin
            for k, line in enumerate(out):
                lines[stride(builder, there, k, run)] = line

    for size in RADICES:
        with builder.if_then(builder.icmp_signed("==", radix, radix.type(size))):
            butterflies(size, zero, [])
            with cgutils.for_range(builder, groups, start=one) as loop:
                first = builder.mul(loop.index, builder.add(turn, turn))
                twiddles = [
                    (
                        roots.spread(stride(builder, zero, k, first)),
                        roots.spread(stride(builder, one, k, first)).scaled(-1.0, 1.0),
                    )
                    for k in range(1, size)
                ]
                butterflies(size, loop.index, twiddles)


@emitter
def transform(
    builder: Any,
    lines: Lines,
    source: Any,
    target: Any,
    spare: Any,
    rows: Any,
    run: Any,
    plan: Lines,
) -> None:
    """FFT down `rows` rows of `run` lines, from `source` to `target`. All three areas differ."""
    one, end = rows.type(1), builder.add(rows, rows)
    passes = plan.whole(end)
    place = cgutils.alloca_once_value(builder, source)
    turns = cgutils.alloca_once_value(builder, one)
    with cgutils.for_range(builder, passes) as loop:
        radix = plan.whole(builder.add(builder.add(end, one), loop.index))
        turn = builder.load(turns)
        after = builder.mul(turn, radix)
        odd = builder.trunc(builder.sub(passes, loop.index), cgutils.bool_t)
        into, groups = builder.select(odd, target, spare), builder.udiv(rows, after)
        start, length = builder.load(place), builder.mul(run, turn)
        _stockham_pass(builder, lines, start, into, radix, groups, length, plan, turn)
        builder.store(into, place)
        builder.store(after, turns)


def _rows(builder: Any, start: Any, band: Any, height: Any, run: Any) -> list[tuple[Any, Any]]:
    """Where each frequency of a band lies, and where its negative does."""
    found = []
    for lane in range(LANES):
        k = stride(builder, band.type(lane), LANES, band)
        is_zero = builder.icmp_signed("==", k, k.type(0))
        mirror = builder.select(is_zero, k, builder.sub(height, k))
        found.append((stride(builder, start, k, run), stride(builder, start, mirror, run)))
    return found


@emitter
def untangle(
    builder: Any, lines: Lines, source: Any, target: Any, height: Any, run: Any, bands: Any
) -> None:
    """From rows of paired columns to one row a column, doubled."""
    with cgutils.for_range(builder, run) as block, cgutils.for_range(builder, bands) as band:
        rows = _rows(builder, builder.add(source, block.index), band.index, height, run)
        pairs = [(lines[row], lines[mirror].conjugate()) for row, mirror in rows]
        left = transpose([z + mirrored for z, mirrored in pairs])
        right = transpose([(z - mirrored).times_i(-1.0) for z, mirrored in pairs])
        column = builder.mul(block.index, run.type(2 * LANES))
        start = stride(builder, builder.add(target, band.index), column, bands)
        for x, line in enumerate(left + right):
            lines[stride(builder, start, x, bands)] = line


@emitter
def tangle(
    builder: Any, lines: Lines, source: Any, target: Any, height: Any, run: Any, bands: Any
) -> None:
    """From one row a column back to rows of paired columns."""
    with cgutils.for_range(builder, run) as block, cgutils.for_range(builder, bands) as band:
        column = builder.mul(block.index, run.type(2 * LANES))
        start = stride(builder, builder.add(source, band.index), column, bands)
        columns = [lines[stride(builder, start, x, bands)] for x in range(2 * LANES)]
        left, right = transpose(columns[:LANES]), transpose(columns[LANES:])
        rows = _rows(builder, builder.add(target, block.index), band.index, height, run)
        for (row, mirror), a, b in zip(rows, left, right, strict=True):
            lines[mirror] = a.conjugate() + b.swapped()
            lines[row] = a + b.times_i()
