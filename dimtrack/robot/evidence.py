"""How sure it is that a place shows the landmark, as log odds.

The weights are a logistic regression, rounded, of true places against wrong ones in the same video
and in others. benchmarks/landmarks.py measures the result.
"""

import math

from dimtrack.robot.finder import Find, Finder
from dimtrack.robot.likeness import Fit

BIAS = -7.5
LIKENESS = 11.5  # on Fisher's scale, where a likeness near 1 outweighs every doubt
MIN_LIKENESS = 0.25  # the right colours alone are never enough
RIVAL, MAX_RIVAL = -4.5, 0.5
PALETTE, TEXTURE = 7.5, -2.5
LEAD = 4.0
RESIZE, MAX_RESIZE = -3.5, 1.0  # for the log of its size over the taught one
SMALL, LARGE_SIZE = -1.8, 100.0  # for the log of its shortfall in pixels: specks match by chance

# Once something else is this like the landmark as a whole, every part of a find must match too: by
# at least STRICT, and by CLEARANCE more than that thing's weakest part, but by no more than TWIN.
LOOKALIKE, STRICT, CLEARANCE, TWIN = 0.55, 0.7, 0.08, 0.85

FIND = 0.0  # odds at which a find is reported
KEEP = 0.5  # odds, of its look alone, at which it is still reported while the tracker has it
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

    def of_look(self, fit: Fit, slack: float = 0.0) -> float:
        """From the close look alone. What a rival explains better is never the landmark."""
        if fit.weakest + slack < self._bar or fit.likeness <= max(fit.rival, MIN_LIKENESS):
            return -math.inf
        return (
            BIAS
            + LIKENESS * math.atanh(min(fit.likeness, 0.999))
            + RIVAL * min(fit.rival, MAX_RIVAL)
            + PALETTE * fit.palette
            + TEXTURE * fit.texture
        )

    def of_find(self, find: Find, slack: float = 0.0) -> float:
        size = find.fit.pose.size
        return (
            self.of_look(find.fit, slack)
            + LEAD * find.lead
            + RESIZE * min(abs(math.log(size / self._size)), MAX_RESIZE)
            + SMALL * max(math.log(LARGE_SIZE / size), 0)
        )

    def promise(self, find: Find) -> float:
        """The odds, but for a weak part that a sharper frame may put right."""
        return self.of_find(find, CLEARANCE)
