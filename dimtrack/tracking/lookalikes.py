"""Other objects that would pass for the target. Only their whereabouts tell them from it."""

from dimtrack.tracking.model import TOUCHING, Model, Sighting
from dimtrack.tracking.motion import Motion
from dimtrack.tracking.pose import Picture, Pose
from dimtrack.tracking.window import Window

MOST = 6  # followed for each target
ALIKE = 2.0  # log odds from which another object is a look-alike
STILL_THERE = 0.0  # log odds from which one counts as seen again
FORGOTTEN_AFTER = 45  # frames unseen
VISIT_EVERY = 5  # frames, for those outside the window of a target that is in view
REACH = 0.5  # target sizes: σ of where one is looked for
SAME = 0.5  # target sizes: nearer points are one object
MARGIN = 2  # cells from the edge of the target's window within which one needs its own


class Lookalikes:
    def __init__(self, model: Model) -> None:
        self._model = model
        self.motions: list[Motion] = []
        self._visits: list[tuple[Motion, Window]] = []

    def points(self) -> list[complex]:
        return [motion.expected for motion in self.motions]

    def plan(self, picture: Picture, steps: int, near: Window, urgent: bool) -> list[Window]:
        """Move them on. Those in the `near` window are read there; the first other gets its own."""
        self._visits = []
        if not self.motions:
            return []
        far = []
        for motion in self.motions:
            motion.advance(steps)
        self.motions = [
            motion
            for motion in self.motions
            if motion.unseen < FORGOTTEN_AFTER and picture.holds(motion.expected)
        ]
        for motion in self.motions:
            if near.covers(motion.expected, MARGIN):
                self._visits.append((motion, near))
            elif urgent or motion.unseen >= VISIT_EVERY:
                far.append(motion)
        if not far:
            return []
        self.motions.remove(far[0])
        self.motions.append(far[0])
        window = self._model.window(near.grid.pose.at(far[0].expected))
        self._visits.append((far[0], window))
        return [window]

    def look(self, picture: Picture, target: Motion, claim: Sighting | None) -> bool:
        """Find them again, and say whether the target's claim stands or was to one of them."""
        stands = True
        for motion, window in self._visits:
            others = (other.expected for other in self.motions if other is not motion)
            rivals = [target.expected, *others]
            seen = self._model.locate(picture, window, motion.expected, REACH, rivals)
            if seen.odds < STILL_THERE:
                continue
            if claim and seen.pose.distance(claim.pose.centre) < SAME:
                if motion.strength(seen.pose, 0) < target.strength(claim.pose, 0):
                    continue
                stands = False
            motion.observe(seen.pose.centre, seen.pose.distance(target.expected) < TOUCHING)
        return stands

    def is_known(self, pose: Pose) -> bool:
        return any(pose.distance(motion.expected) < SAME for motion in self.motions)

    def consider(self, sighting: Sighting) -> None:
        """Follow an object that is not the target, if it is alike enough."""
        if sighting.odds >= ALIKE and len(self.motions) < MOST and not self.is_known(sighting.pose):
            self.motions.append(Motion(sighting.pose.centre))

    def drop_near(self, poses: list[Pose]) -> None:
        """Stop following those that are tracked as targets themselves."""
        self.motions = [
            motion
            for motion in self.motions
            if all(pose.distance(motion.expected) >= SAME for pose in poses)
        ]
