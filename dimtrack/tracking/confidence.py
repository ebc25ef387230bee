"""How sure it is that a sighting is the target, on one scale for every video.

Each kind of evidence is a correlation or a ratio, so none depends on a video's contrast, size or
texture. They are added as log odds.
"""

import math

from dimtrack.tracking.appearance import Fit
from dimtrack.tracking.pose import clip

BIAS = -1.9
BEST_LOOK = 4.0  # for each unit of correlation with the closest remembered look
USUAL_LOOK = 2.0  # the same, with the usual one
HEIGHT, HEIGHT_RANGE = 2.7, (-6.0, 0.2)  # for log(DIM's peak / its usual height), clipped
LEAD, LEAD_RANGE = 1.3, (-1.0, 2.0)  # for log(DIM's peak / the window's next peak), clipped
UNSOLVED = 0.5  # stands in for those two where there is no peak to judge
HEIGHT_RATE = 0.15  # the usual height follows a slow change of looks, but not an occlusion
FAINT = 1e-3  # a height that is as good as none

ODDS_SCALE = 2.0  # spreads reported confidence over 0..1
UNSEEN_MOST = 0.2  # the highest confidence of a target that is not seen


def reported(odds: float, seen: bool) -> float:
    """Confidence from 0 to 1."""
    confidence = 1 / (1 + math.exp(-odds / ODDS_SCALE))
    return confidence if seen else min(confidence, UNSEEN_MOST)


class Gauge:
    def __init__(self) -> None:
        self._log_height, self._count = 0.0, 0

    def odds_by_looks(self, fit: Fit) -> float:
        return _looks(fit) + UNSOLVED

    def odds(self, fit: Fit, belief: float, runner_up: float) -> float:
        if belief < FAINT:
            return _looks(fit) + HEIGHT * HEIGHT_RANGE[0]
        height = math.log(belief) - self._log_height if self._count else 0.0
        lead = math.log(belief / (runner_up + FAINT))
        return _looks(fit) + HEIGHT * clip(height, *HEIGHT_RANGE) + LEAD * clip(lead, *LEAD_RANGE)

    def learn(self, belief: float) -> None:
        self._count += 1
        rate = max(HEIGHT_RATE, 1 / self._count)
        self._log_height += rate * (math.log(belief + FAINT) - self._log_height)


def _looks(fit: Fit) -> float:
    return BIAS + BEST_LOOK * max(fit.likeness, fit.first, fit.recent) + USUAL_LOOK * fit.likeness
