"""One-pass measures of a tracker: OTB's success and precision, and how truly it reports a loss."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dimtrack.boxes import iou

OVERLAPS = np.linspace(0, 1, 21)  # the success curve's thresholds
DISTANCES = np.arange(51)  # pixels; the precision curve's thresholds
PRECISION_DISTANCE = 20  # pixels


@dataclass(frozen=True)
class Scores:
    """Of one sequence, or the mean over several. The curves count frames that show the target."""

    success: np.ndarray  # the share of frames whose IoU is over each of OVERLAPS
    precision: np.ndarray  # the share whose centre is within each of DISTANCES
    f: float  # harmonic mean of the mean IoU where it was reported found, and where it is in view
    silent: float  # the share of frames reported as found whose box misses the target altogether
    frames: int
    updates: int
    seconds: float  # in the updates

    @property
    def auc(self) -> float:
        return float(self.success.mean())

    @property
    def p20(self) -> float:
        return float(self.precision[PRECISION_DISTANCE])

    @property
    def fps(self) -> float | None:
        return self.updates / self.seconds if self.seconds else None


def measure(
    boxes: np.ndarray, found: np.ndarray, truth: np.ndarray, timings: Sequence[float] = ()
) -> Scores:
    """Boxes and truth are frames × 4. At least one frame must show the target and one find it."""
    in_view = ~np.isnan(truth[:, 0])
    overlap = np.zeros(len(truth))
    overlap[in_view] = [iou(*pair) for pair in zip(boxes[in_view], truth[in_view], strict=True)]
    # Rounding can put the IoU of two equal boxes just over the last threshold.
    overlap = overlap.clip(max=1)
    offset = ((boxes - truth)[:, :2] + (boxes - truth)[:, 2:] / 2)[in_view]
    when_found, when_in_view = overlap[found].mean(), (overlap * found)[in_view].mean()
    both = when_found + when_in_view
    return Scores(
        success=(overlap[in_view, None] > OVERLAPS).mean(axis=0),
        precision=(np.hypot(*offset.T)[:, None] <= DISTANCES).mean(axis=0),
        f=float(2 * when_found * when_in_view / both) if both else 0.0,
        silent=float((found & (overlap == 0)).mean()),
        frames=len(truth),
        updates=len(timings),
        seconds=sum(timings),
    )


def mean_scores(scores: Sequence[Scores]) -> Scores:
    """Each sequence counts alike, except in the frame rate, which is over all frames."""
    return Scores(
        success=np.mean([each.success for each in scores], axis=0),
        precision=np.mean([each.precision for each in scores], axis=0),
        f=float(np.mean([each.f for each in scores])),
        silent=float(np.mean([each.silent for each in scores])),
        frames=sum(each.frames for each in scores),
        updates=sum(each.updates for each in scores),
        seconds=sum(each.seconds for each in scores),
    )
