"""Looking beyond the target's window, and how much evidence it takes to find a target again."""

import math

from dimtrack.config import Config
from dimtrack.tracking.model import Model, Sighting
from dimtrack.tracking.pose import Picture, Pose, clip
from dimtrack.tracking.sweep import Sweep
from dimtrack.tracking.window import Window

# Log odds that are needed.
REGAIN = -0.2  # to take a target back where it was expected
FIND = 2.7  # to take it back anywhere else
FIND_DISTINCT = 1.5  # the same, for one that looks far more like itself than the clutter did
SUDDEN = 2.0  # on top of that, further off than it could well have moved
LEAD = 0.0  # for a peak of a search tile to get a window of its own in the next frame

NEAR = 1.0  # target sizes: σ of "where it was expected"
SPEED = 0.5  # target sizes a frame that it could well move
LEADS = 3  # peaks of a tile that are examined
LEAD_REACH = 0.5  # target sizes
# Away from where it was expected, it must also look more like itself than the scene's clutter did.
CLUTTER_BEYOND = 1.5  # target sizes
CLUTTER_FADE, CLUTTER_MOST = 0.995, 0.7  # share kept each frame; likeness that always suffices
DISTINCT, ALIKE_ENOUGH = 0.25, 0.5  # likeness over the clutter's, and at the least, for "far more"


class Recovery:
    def __init__(self, config: Config, model: Model, first: Pose) -> None:
        self._model = model
        self._sweep = Sweep(config, first, model.span)
        self.tile: Window | None = None  # the part of the frame that is searched in this frame
        self.lead: Pose | None = None  # what will be looked at closely in the next
        self._window: Window | None = None
        self.clutter = 0.0  # the highest likeness of anything else seen of late

    def restart(self) -> None:
        self._sweep.restart()

    def plan(self) -> list[Window]:
        self._window = self._model.window(self.lead) if self.lead else None
        self.tile = self.lead = None
        return [self._window] if self._window else []

    def plan_tile(self, picture: Picture, last: Pose) -> Window:
        self.tile = self._sweep.next_tile(picture, last)
        return self.tile

    def offer(self, sighting: Sighting) -> None:
        """Look at this closely in the next frame, if it is worth it and no later offer is."""
        if sighting.odds >= LEAD:
            self.lead = sighting.pose

    def follow_lead(self, picture: Picture) -> Sighting | None:
        if self._window is None:
            return None
        expected = self._window.grid.pose.centre
        return self._model.locate(picture, self._window, expected, LEAD_REACH, [])

    def read_tile(self, picture: Picture, known: list[complex]) -> list[Sighting]:
        """The tile's best peaks away from known objects, the most convincing last."""
        if self.tile is None:
            return []
        tile = self.tile
        places = [p for p in tile.peaks(tile.Y, known, LEADS) if picture.holds(tile.point(p))]
        sightings = [self._model.glance(picture, tile, place) for place in places]
        return sorted(sightings, key=lambda each: each.odds)

    def convinces(self, sighting: Sighting, expected: Pose, unseen: int) -> bool:
        """Whether this is a target that was last seen `unseen` frames ago."""
        distance = expected.distance(sighting.pose.centre)
        elsewhere = 1 - math.exp(-((distance / NEAR) ** 2) / 2)
        sudden = clip(distance / (1 + SPEED * unseen) - 0.5, 0.0, 1.0)
        likeness = max(sighting.fit.likeness, sighting.fit.first)
        if distance > CLUTTER_BEYOND and likeness < min(self.clutter, CLUTTER_MOST):
            return False
        find = FIND_DISTINCT if likeness > max(self.clutter + DISTINCT, ALIKE_ENOUGH) else FIND
        return sighting.odds >= REGAIN + (find - REGAIN) * elsewhere + SUDDEN * sudden
