"""Where something will be next, if it keeps its speed."""

import math
from collections import deque
from statistics import median_low

from dimtrack.errors import InputError
from dimtrack.tracking.pose import Pose

VELOCITY_RATE = 0.2  # share of the velocity renewed by each sighting
COAST_DRAG = 0.97  # share of the velocity kept through each frame without one
CROWDED_TRUST = 0.2  # share of that rate left while a rival overlaps
CLAIM_REACH = 0.25  # target sizes: σ of how far a thing strays from its path in a frame
CLAIM_LIKENESS = 10.0  # log odds for each unit of likeness
# Share of the velocity that is counted on from one frame to the next: much of it is camera shake.
NEXT_FRAME_SHARE = 0.5
MAX_STEPS = 8  # frames: over a longer gap, speed says little about position


class Motion:
    def __init__(self, point: complex) -> None:
        self.seen = point  # at the last sighting
        self.expected = point  # in this frame
        self.velocity = 0j  # pixels a frame
        self.unseen = 0  # frames since the last sighting
        self._sightings = 0

    def advance(self, steps: int) -> None:
        moved = steps * COAST_DRAG**self.unseen
        if not self.unseen:
            moved -= 1 - NEXT_FRAME_SHARE
        self.expected += self.velocity * moved
        self.unseen += steps

    def observe(self, point: complex, crowded: bool = False) -> None:
        """Take a sighting. In a crowd, it may be partly of something else."""
        if self.unseen:
            self._sightings += 1
            rate = max(VELOCITY_RATE, 1 / (self._sightings + 1)) * (CROWDED_TRUST if crowded else 1)
            self.velocity += rate * ((point - self.seen) / self.unseen - self.velocity)
        self.seen = self.expected = point
        self.unseen = 0

    def strength(self, pose: Pose, likeness: float) -> float:
        """The log odds, up to a constant, that an object seen in this pose is the moving thing."""
        spread = CLAIM_REACH * math.sqrt(max(self.unseen, 1))
        away = pose.distance(self.expected) / spread
        return CLAIM_LIKENESS * likeness - away * away / 2 - 2 * math.log(spread)


class Clock:
    """Turns frame times into steps of the usual interval, so that dropped frames count."""

    def __init__(self) -> None:
        self._last: float | None = None
        self._intervals: deque[float] = deque(maxlen=15)

    def steps(self, time: float | None) -> int:
        try:
            usable = time is None or math.isfinite(time)
        except TypeError:
            usable = False
        if not usable:
            raise InputError(f"time must be a finite number of seconds, not {time!r:.40}")
        last, self._last = self._last, time
        if time is None or last is None or time <= last:
            return 1
        self._intervals.append(time - last)
        return max(1, round(min((time - last) / median_low(self._intervals), MAX_STEPS)))
