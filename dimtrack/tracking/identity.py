"""Whether the box is still on the object that the user chose, judged by its history."""

from dimtrack.tracking.appearance import Fit

BETTER = 0.15  # how much more like that look another object must be to take the target's place
HEALTHY = 0.8  # share of its usual likeness to it from which the target surely is the right one
LATELY_RATE, USUALLY_RATE = 0.2, 0.03
FIRST_LIKENESS = 0.7  # what is expected before there is a history
# A target whose look has been steadier than this is hidden, not changed, when it loses that look:
# it must keep a likeness of STRICTNESS times the excess.
STEADY, STRICTNESS = 0.7, 1.7


class Identity:
    def __init__(self) -> None:
        self._lately = self._usually = FIRST_LIKENESS
        self._steadiness, self._count = STEADY, 2

    def learn(self, own: Fit) -> None:
        self._count += 1
        self._steadiness += max(USUALLY_RATE, 1 / self._count) * (own.likeness - self._steadiness)
        self._lately += LATELY_RATE * (own.first - self._lately)
        self._usually += USUALLY_RATE * (own.first - self._usually)

    def allows(self, fit: Fit) -> bool:
        return self._steadiness <= STEADY or fit.likeness >= STRICTNESS * (
            self._steadiness - STEADY
        )

    def prefers(self, other: Fit, own: Fit) -> bool:
        """Whether the box has slipped off the target, which is the other object."""
        return other.first > max(own.first, self._lately) + BETTER

    def rules_out(self, other: Fit, own: Fit) -> bool:
        """Whether the other object is surely not the target, as that is in plain view."""
        return own.first >= max(other.first - BETTER, HEALTHY * self._usually)
