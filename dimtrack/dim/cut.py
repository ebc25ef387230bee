"""Cutting templates out of windows, at fractional places, on the CPU."""

import numpy as np

from dimtrack.dim.compiler import kernel


@kernel
def cut(X: np.ndarray, cuts: np.ndarray, tapers: np.ndarray, templates: np.ndarray) -> None:
    """Move each template, by its rate, towards a tapered patch of X.

    X          windows × channels × height × width
    cuts       sets × templates × (window, left, top, rate)
    tapers     sets × h × w
    templates  sets × templates × channels × h × w

    Beyond a window, its edge is repeated.
    """
    _, channels, height, width = X.shape
    sets, count, _, h, w = templates.shape
    for s in range(sets):
        for j in range(count):
            window, rate = X[int(cuts[s, j, 0])], cuts[s, j, 3]
            for y in range(h if rate else 0):
                v = min(max(cuts[s, j, 2] + y, 0.0), height - 1.001)
                top, down = np.uint64(v), np.float32(v - int(v))
                for x in range(w):
                    if tapers[s, y, x] == 0:
                        continue
                    u = min(max(cuts[s, j, 1] + x, 0.0), width - 1.001)
                    left, across = np.uint64(u), np.float32(u - int(u))
                    right, bottom = left + np.uint64(1), top + np.uint64(1)
                    for i in range(channels):
                        plane = window[i]
                        upper = plane[top, left] + across * (plane[top, right] - plane[top, left])
                        lower = plane[bottom, left] + across * (
                            plane[bottom, right] - plane[bottom, left]
                        )
                        seen = tapers[s, y, x] * (upper + down * (lower - upper))
                        # The tiny addition keeps a fading value out of the slow subnormal range.
                        templates[s, j, i, y, x] += rate * (
                            seen + np.float32(1e-12) - templates[s, j, i, y, x]
                        )
