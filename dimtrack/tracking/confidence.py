"""One scale of confidence for every video: evidence is judged beside what this target usually gives."""

import math

from dimtrack.tracking.appearance import Fit

USUAL_RATE = 0.05
FIRST_LIKENESS = 0.8
W_LIKE, W_COLOUR, W_BELIEF, BIAS, USUAL_SHARE, W_FIRST = 10.0, 4.0, 0.5, 4.0, 0.7, 0.0
LOG = None


class Gauge:
    def __init__(self, first: Fit) -> None:
        self._likeness, self._colour, self._belief = FIRST_LIKENESS, first.colour, math.nan
        self._count = 1

    def confidence(self, fit: Fit, belief: float) -> float:
        usual = USUAL_SHARE * self._likeness + (1 - USUAL_SHARE) * 0.75
        colour = math.log((fit.colour + 0.05) / (self._colour + 0.05))
        odds = BIAS + W_LIKE * (fit.likeness - usual) + W_COLOUR * min(colour, 0.1)
        ratio = math.log((belief + 1e-3) / (self._belief + 1e-3))
        if LOG is not None:
            LOG.append(
                (
                    fit.pose.box(),
                    fit.likeness,
                    self._likeness,
                    fit.colour,
                    self._colour,
                    ratio,
                    fit.first,
                    fit.ring,
                )
            )
        if not math.isnan(ratio):
            odds += W_BELIEF * min(ratio, 0.3)
        return 1 / (1 + math.exp(-odds))

    def learn(self, fit: Fit, belief: float) -> None:
        self._count += 1
        rate = max(USUAL_RATE, 1 / self._count)
        self._likeness += rate * (fit.likeness - self._likeness)
        self._colour += rate * (fit.colour - self._colour)
        if math.isnan(self._belief):
            self._belief = belief
        self._belief += rate * (belief - self._belief)
