"""Width, height and angle: a Gauss-Newton fit of the picture to the target's remembered look.

DIM finds the target to about a cell. A finer patch is then sampled there, with some of the
background, and aligned with a running mean of such patches. How alike they are once aligned is
evidence that the target is really there.
"""

import math
from typing import NamedTuple

import numpy as np

from dimtrack.dim.compiler import kernel
from dimtrack.tracking.channels import TARGET, UPRIGHT, measure
from dimtrack.tracking.pose import Grid, Picture, Pose, clip, taper

FEATURES = 12
CONTEXT = 1.8  # side of the patch, in target sizes
DETAIL = 1.4  # the patch's cells across the target, over the window's
ALIGN_TAPER, JUDGE_TAPER = 0.9, 2.0  # powers of a Hann window: likeness heeds less background
TONE_WEIGHT, TARGET_WEIGHT = 0.35, 1.3  # beside edges' 1
DAMPING = 0.02
# Shares of the fitted step that are taken: a single frame's fit is noisy.
SHIFT_GAIN, SIZE_GAIN, ASPECT_GAIN, ANGLE_GAIN = 0.9, 0.6, 0.3, 0.8
MAX_SHIFT, MAX_CHANGE = 1.0, 0.15  # cells; and log size or radians
# Likeness over which the fitted size goes from ignored to trusted: a poor fit tends to shrink.
POOR_FIT, GOOD_FIT = 0.25, 0.55
UPRIGHT_PULL = 0.01  # share of the angle given back each frame, as most things stay upright

# Three looks are remembered. The usual one is what patches are aligned to. The first changes very
# slowly, and a share of it is held in the usual one, against drift. The recent one changes fast.
USUAL, FIRST, RECENT = range(3)
USUAL_RATE, FIRST_RATE = 0.6, 0.08  # times the learning rate
RECENT_RATE = 0.3
ANCHOR = 0.3
STILL_ITSELF = 0.35  # likeness to the first look below which that stays as it is

F = np.float32


class Fit(NamedTuple):
    pose: Pose
    patch: np.ndarray  # FEATURES × cells, aligned
    quality: float  # 0..1: how far the fitted size was trusted
    # Correlations with the remembered looks, -1 to 1.
    likeness: float
    first: float
    recent: float


class Appearance:
    def __init__(
        self, picture: Picture, pose: Pose, span: tuple[int, int], probability: np.ndarray
    ) -> None:
        """`probability` is each colour's of being the target's, and is read anew at each fit."""
        rows, columns = (round(side * DETAIL * CONTEXT) for side in span)
        self._shape, self._span = (rows, columns), (rows / CONTEXT, columns / CONTEXT)
        self._probability = probability
        self._align, self._judge = (
            (weights := taper(rows, columns, power).reshape(-1)) / weights.sum()
            for power in (ALIGN_TAPER, JUDGE_TAPER)
        )
        self._looks = np.stack([self._patch(picture, Grid(pose, self._span, self._shape))] * 3)

    def _patch(self, picture: Picture, grid: Grid) -> np.ndarray:
        measures = measure(picture.sample(grid), self._probability).measures
        patch = np.empty((FEATURES, len(self._align)), F)
        _describe(
            measures.reshape(len(measures), -1), self._align, TONE_WEIGHT, TARGET_WEIGHT, patch
        )
        return patch

    def fit(self, picture: Picture, pose: Pose, rotation: bool) -> Fit:
        grid = Grid(pose, self._span, self._shape)
        patch = self._patch(picture, grid)
        columns, squash = self._shape[1], grid.cell_h / grid.cell_w
        sums, work = np.zeros((5, patch.shape[1]), F), np.zeros((6, 6))
        _solve_step(
            patch, self._looks[USUAL], self._align, columns, squash, rotation, DAMPING, sums, work
        )
        dx, dy, wider, taller, turn = work[5, :5].tolist()
        dx, dy = SHIFT_GAIN * _limit(dx, MAX_SHIFT), SHIFT_GAIN * _limit(dy, MAX_SHIFT)
        wider, taller = _limit(wider, MAX_CHANGE), _limit(taller, MAX_CHANGE)
        likeness = _correlate(patch, self._looks[USUAL], self._judge)
        quality = clip((likeness - POOR_FIT) / (GOOD_FIT - POOR_FIT), 0.0, 1.0)
        grow = quality * SIZE_GAIN * (wider + taller) / 2
        stretch = quality * ASPECT_GAIN * (wider - taller) / 2
        turn = ANGLE_GAIN * _limit(turn, MAX_CHANGE)
        aligned = np.empty_like(patch)
        warp = dx, dy, grow + stretch, grow - stretch, turn * squash, turn / squash
        _warp(patch, columns, warp, aligned)
        moved = Pose(
            grid.to_frame(grid.middle + complex(dx, dy)),
            pose.w * math.exp(grow + stretch),
            pose.h * math.exp(grow - stretch),
            math.remainder((pose.angle + turn) * (1 - UPRIGHT_PULL), math.tau),
        )
        usual, first, recent = self._looks
        judge = self._judge
        likenesses = (
            _correlate(aligned, usual, judge),
            _correlate(aligned, first, judge),
            _correlate(aligned, recent, judge),
        )
        return Fit(moved, aligned, quality, *likenesses)

    def learn(self, fit: Fit, rate: float, share: float) -> None:
        """Take in an aligned patch, at this share of the learning rate."""
        first_rate = rate * FIRST_RATE if fit.first > STILL_ITSELF else 0.0
        rates = share * rate * USUAL_RATE, share * first_rate, share * RECENT_RATE
        _blend(self._looks.reshape(3, -1), fit.patch.reshape(-1), rates, ANCHOR)


@kernel
def _blend(looks: np.ndarray, patch: np.ndarray, rates: tuple[float, ...], anchor: float) -> None:
    for look in range(3):
        rate, held = F(rates[look]), F(anchor if look == USUAL else 0.0)
        for i in range(len(patch)):
            # The tiny addition keeps a fading value out of the slow subnormal range.
            seen = patch[i] + held * (looks[FIRST, i] - patch[i]) + F(1e-12)
            looks[look, i] += rate * (seen - looks[look, i])


def _limit(value: float, most: float) -> float:
    return clip(value, -most, most)


@kernel
def _describe(
    measures: np.ndarray,
    weights: np.ndarray,
    tone_weight: float,
    target_weight: float,
    patch: np.ndarray,
) -> None:
    """Colour with its mean and contrast taken out, colour probability, and eight edge features."""
    count = len(weights)
    variance = F(0)
    for m in range(TARGET):
        mean = F(0)
        for i in range(count):
            mean += measures[m, i] * weights[i]
        for i in range(count):
            patch[m, i] = measures[m, i] - mean
            variance += patch[m, i] * patch[m, i] * weights[i]
    tones, scale = patch.flat, F(tone_weight / (np.sqrt(variance) + 2))
    for i in range(TARGET * count):
        tones[i] *= scale
    for i in range(count):
        patch[TARGET, i] = measures[TARGET, i] * F(target_weight)
    for feature in range(UPRIGHT, FEATURES):
        edges, sign = measures[UPRIGHT + (feature - UPRIGHT) // 2], F(1 - 2 * (feature % 2))
        for i in range(count):
            patch[feature, i] = max(sign * edges[i], F(0))


@kernel
def _solve_step(
    patch: np.ndarray,
    look: np.ndarray,
    weights: np.ndarray,
    columns: int,
    squash: float,
    rotation: bool,
    damping: float,
    sums: np.ndarray,
    work: np.ndarray,
) -> None:
    """Least squares for the shift in x and y, log width, log height and angle, into work[5].

    Both `sums` and `work` start at zero. `squash` is a cell's height over its width.
    """
    rows = len(weights) // columns
    inner = (rows - 2) * columns
    for feature in range(FEATURES):
        seen, kept = patch[feature], look[feature]
        # Slices, as indices that cannot be negative let the loop be vectorised.
        seen_left, kept_left = seen[columns - 1 :], kept[columns - 1 :]
        seen_below, kept_below = seen[2 * columns :], kept[2 * columns :]
        for i in range(inner):
            # The mean of both pictures' gradients converges faster than either's.
            gx = F(0.25) * (seen_left[i + 2] + kept_left[i + 2] - seen_left[i] - kept_left[i])
            gy = F(0.25) * (seen_below[i] + kept_below[i] - seen[i] - kept[i])
            error = kept_left[i + 1] - seen_left[i + 1]
            sums[0, i] += gx * gx
            sums[1, i] += gx * gy
            sums[2, i] += gy * gy
            sums[3, i] += gx * error
            sums[4, i] += gy * error
    for row in range(1, rows - 1):
        for column in range(1, columns - 1):
            i, weight = (row - 1) * columns + column, weights[row * columns + column]
            x, y = column - (columns - 1) / 2, row - (rows - 1) / 2
            along_x, along_y = (1.0, 0.0, x, 0.0, -y * squash), (0.0, 1.0, 0.0, y, x / squash)
            for a in range(5):
                u, v = weight * along_x[a], weight * along_y[a]
                work[a, 5] += u * sums[3, i] + v * sums[4, i]
                p, q = u * sums[0, i] + v * sums[1, i], u * sums[1, i] + v * sums[2, i]
                for b in range(5):
                    work[a, b] += p * along_x[b] + q * along_y[b]
    # Gauss-Seidel: the system is small and nearly diagonal.
    unknowns = 5 if rotation else 4
    for sweep in range(20 * unknowns):
        a = sweep % unknowns
        work[5, a] = 0
        rest = work[a, 5]
        for b in range(unknowns):
            rest -= work[a, b] * work[5, b]
        work[5, a] = rest / (work[a, a] * (1 + damping) + 1e-6)


@kernel
def _warp(patch: np.ndarray, columns: int, warp: tuple[float, ...], out: np.ndarray) -> None:
    dx, dy, wider, taller, turn_x, turn_y = warp
    rows = patch.shape[1] // columns
    for row in range(rows):
        for column in range(columns):
            x, y = column - (columns - 1) / 2, row - (rows - 1) / 2
            u = min(max(column + dx + wider * x - turn_x * y, 0.0), columns - 1.001)
            v = min(max(row + dy + taller * y + turn_y * x, 0.0), rows - 1.001)
            i, right, down = np.uint64(int(v) * columns + int(u)), F(u - int(u)), F(v - int(v))
            j, one = i + np.uint64(columns), np.uint64(1)
            for feature in range(len(patch)):
                upper = patch[feature, i] + right * (patch[feature, i + one] - patch[feature, i])
                lower = patch[feature, j] + right * (patch[feature, j + one] - patch[feature, j])
                out[feature, row * columns + column] = upper + down * (lower - upper)


@kernel
def _correlate(a: np.ndarray, b: np.ndarray, weights: np.ndarray) -> float:
    """Weighted correlation, with each feature's mean taken out."""
    both = only_a = only_b = F(0)
    for feature in range(len(a)):
        mean_a = mean_b = ab = aa = bb = F(0)
        for i in range(len(weights)):
            p, q, weight = a[feature, i], b[feature, i], weights[i]
            mean_a += weight * p
            mean_b += weight * q
            ab += weight * p * q
            aa += weight * p * p
            bb += weight * q * q
        both += ab - mean_a * mean_b
        only_a += aa - mean_a * mean_a
        only_b += bb - mean_b * mean_b
    return both / np.sqrt(np.maximum(only_a, 1e-3) * np.maximum(only_b, 1e-3))
