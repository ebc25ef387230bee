"""How sure it is that a place shows the landmark, as log odds.

The weights are a logistic regression, rounded, of true places against the best places in other
videos. benchmarks/landmarks.py measures the result.
"""

import math

from dimtrack.robot.finder import Find, Finder
from dimtrack.robot.likeness import Fit

BIAS = -2.6
LIKENESS = 14.0  # on Fisher's scale, where a likeness near 1 outweighs every doubt
RIVAL, MAX_RIVAL = -6.0, 0.5
LIGHT, HUE, TEXTURE, STRETCH = -0.07, -0.17, -2.2, -5.5
LEAD = 3.2
RESIZE, MAX_RESIZE = -3.7, 1.0  # log size beside the taught one: small things match by chance

# Once something else is this like the landmark as a whole, every part of a find must match too:
# by at least STRICT, and by CLEARANCE more than that thing's weakest part, but by no more than TWIN.
LOOKALIKE, STRICT, CLEARANCE, TWIN = 0.55, 0.7, 0.08, 0.85

FIND = 1.0  # odds at which a landmark is reported
KEEP = -1.0  # odds, of its look alone, at which it is still reported while the tracker has it
PURSUE = -2.0  # odds at which a place is looked at again in the next frame


class Judge:
    def __init__(self, finder: Finder) -> None:
        self._size = finder.taught.size
        self._bar = -math.inf  # for the weakest part
        for likeness, weakest in finder.likeness.rivals():
            self.beware(likeness, weakest)

    def beware(self, likeness: float, weakest: float) -> None:
        """Take note of something that is known not to be the landmark."""
        if likeness >= LOOKALIKE:
            self._bar = min(max(self._bar, STRICT, weakest + CLEARANCE), TWIN)

    def of_look(self, fit: Fit) -> float:
        """From the close look alone. What a rival explains better is never the landmark."""
        if fit.weakest < self._bar or fit.likeness <= fit.rival:
            return -math.inf
        return (
            BIAS
            + LIKENESS * math.atanh(min(fit.likeness, 0.999))
            + RIVAL * min(fit.rival, MAX_RIVAL)
            + LIGHT * fit.light
            + HUE * fit.hue
            + TEXTURE * fit.texture
            + STRETCH * fit.stretch
        )

    def of_find(self, find: Find) -> float:
        resize = min(abs(math.log(find.fit.pose.size / self._size)), MAX_RESIZE)
        return self.of_look(find.fit) + LEAD * find.lead + RESIZE * resize
