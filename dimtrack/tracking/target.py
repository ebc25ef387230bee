"""One target from frame to frame: seen, hidden, lost, and found again."""

import math
from typing import NamedTuple

import numpy as np

from dimtrack.boxes import Box, centre
from dimtrack.config import Config
from dimtrack.tracking import lookalikes
from dimtrack.tracking.lookalikes import Lookalikes
from dimtrack.tracking.model import Model, Sighting, Window
from dimtrack.tracking.motion import Motion
from dimtrack.tracking.pose import Picture, Pose
from dimtrack.tracking.sweep import Sweep
from dimtrack.tracking.track import Status, Track

# Confidence needed to stay with a target, to learn from it in full, to take it back where it was
# expected, and to take it back anywhere else.
KEEP, LEARN, REGAIN, FIND = 0.2, 0.7, 0.6, 0.8
LEAD = 0.4  # confidence from which a find of the search gets a window of its own
REACH = 1.0  # target sizes: σ of where the target is looked for
LEADS = 3  # peaks of a search tile that are examined
CHECK_EVERY = 4  # frames between checks of whether the best distractor is a look-alike
MIN_SIDE = 5.0  # pixels
MAX_ASPECT = 8.0  # a thinner box is followed with some of its surroundings
MAX_ASPECT_CHANGE = 4.0
TOUCHING = 0.9  # target sizes: a nearer rival spoils the target's look and apparent speed
CROWDED_TRUST = 0.2
SIZE_MEMORY = 0.1
CLAIM_REACH = 0.25  # target sizes


class Claim(NamedTuple):
    """A sighting that something says is of itself."""

    sighting: Sighting
    strength: float


def claim(motion: Motion, sighting: Sighting) -> Claim:
    """The log odds, up to a constant, that a sighting is of the thing with this motion."""
    spread = CLAIM_REACH * math.sqrt(max(motion.unseen, 1))
    away = sighting.pose.distance(motion.expected) / spread
    return Claim(sighting, 10 * sighting.fit.likeness - away * away / 2 - 2 * math.log(spread))


class Target:
    def __init__(
        self,
        id: int,
        label: str | None,
        config: Config,
        picture: Picture,
        box: Box,
        tile: tuple[int, int],
    ) -> None:
        w, h = max(box.w, box.h / MAX_ASPECT, MIN_SIDE), max(box.h, box.w / MAX_ASPECT, MIN_SIDE)
        self.pose = self._settled = Pose(complex(*centre(box)), w, h)
        self._fill = box.w / w, box.h / h  # of the pose, by the user's box
        self._aspect = w / h
        self._config = config
        self.track = Track(id, label, box, 1.0, Status.TRACKING)
        self.model = Model(config, picture, self.pose)
        self.motion = Motion(self.pose.centre)
        self.window = self.model.window(self.pose)  # the one that it was last looked for in
        self.tile: Window | None = None  # the part of the wider frame that is searched this frame
        self.claim: Claim | None = None
        self.searched = 0  # frames since the last tile
        self._lookalikes = Lookalikes(self.model)
        self._sweep = Sweep(self.model.span, tile)
        self._lead: Pose | None = None
        self._lead_window: Window | None = None
        self._doubt = 1.0
        self._age = 0

    @property
    def in_view(self) -> bool:
        return self.track.status is Status.TRACKING

    def plan(self, picture: Picture, steps: int) -> list[Window]:
        """Move on to the next frame, and say which windows DIM should explain."""
        self._age += 1
        self.searched += 1
        self.tile = None
        self.motion.advance(steps)
        if self.track.status is Status.LOST:
            self.motion.velocity = 0j
        self.motion.expected = picture.nearest(self.motion.expected)
        self.pose = self.pose.at(self.motion.expected)
        self.window = self.model.window(self.pose)
        windows = [
            self.window,
            *self._lookalikes.plan(picture, steps, self.window, not self.in_view),
        ]
        self._lead_window = None
        if self._lead and not self.in_view:
            self._lead_window = self.model.window(self._lead)
            windows.append(self._lead_window)
        self._lead = None
        return windows

    def plan_search(self, picture: Picture) -> Window:
        self.searched = 0
        rescale = self.track.status is Status.LOST
        self.tile = Window(self._sweep.next_tile(picture, self.pose, rescale))
        return self.tile

    def look(self, picture: Picture, neighbours: list[Pose]) -> None:
        """Read the solved windows, and claim what seems to be the target."""
        motion, model = self.motion, self.model
        others = self._lookalikes.look(picture, motion.expected)
        rivals = [*self._lookalikes.points(), *(pose.centre for pose in neighbours)]
        sighting = model.locate(picture, self.window, motion.expected, REACH, rivals)
        self._doubt = sighting.confidence
        near = self.pose.distance(sighting.pose.centre) < NEAR
        needed = KEEP if self.in_view else REGAIN if near else FIND
        found = [sighting] if sighting.confidence >= needed else []
        if self._lead_window:
            lead = self._lead_window.grid.pose.centre
            sighting = model.locate(picture, self._lead_window, lead, lookalikes.REACH, [])
            if sighting.confidence >= FIND and not self._lookalikes.is_known(sighting.pose):
                found.append(sighting)
        found = [each for each in found if picture.holds(each.pose.centre)]
        self.claim = claim(motion, max(found, key=lambda s: s.confidence)) if found else None
        for other, seen in others:
            if self.claim and seen.pose.distance(self.claim.sighting.pose.centre) < lookalikes.SAME:
                if claim(other, seen).strength < self.claim.strength:
                    continue
                self.claim = None
            crowded = seen.pose.distance(motion.expected) < TOUCHING
            other.observe(seen.pose.centre, CROWDED_TRUST if crowded else 1.0)

    def conclude(self, picture: Picture, neighbours: list[Pose], cuts: np.ndarray) -> None:
        """Act on the claim, if it still stands, and ask for new templates in `cuts`."""
        if neighbours:
            self._lookalikes.drop_near(neighbours)
        rivals = [*(pose.centre for pose in neighbours), *self._lookalikes.points()]
        if self.claim:
            self._follow(picture, self.claim.sighting, rivals, cuts)
        else:
            self._coast()
        if self.tile:
            self._read_tile(picture, self.tile, rivals)

    def _follow(
        self, picture: Picture, sighting: Sighting, rivals: list[complex], cuts: np.ndarray
    ) -> None:
        model, window = self.model, sighting.window
        pose = self.pose = self._bounded(picture, sighting.pose)
        crowded = any(pose.distance(rival) < TOUCHING for rival in rivals)
        if window is not self.window or self.track.status is Status.LOST:
            self.motion, self.window = Motion(pose.centre), window
        self.motion.observe(pose.centre, CROWDED_TRUST if crowded else 1.0)
        self._report(sighting.confidence, Status.TRACKING)
        share = min(max((sighting.confidence - FLOOR) / (LEARN - FLOOR), 0.0), 1.0)
        model.expect(sighting)
        apart = [rival for rival in rivals if pose.distance(rival) >= TOUCHING]
        if not crowded:
            model.learn(sighting, share, cuts)
        model.cut_distractors(window, pose.centre, apart, cuts)
        kept, rate = self._settled, SIZE_MEMORY * share
        self._settled = Pose(
            pose.centre,
            kept.w + rate * (pose.w - kept.w),
            kept.h + rate * (pose.h - kept.h),
            pose.angle,
        )
        if self._age % CHECK_EVERY == 1:
            unknown = model.peaks(window, window.Y, [pose.centre, *rivals], 1)[0]
            self._consider(model.examine(picture, window, unknown), rivals)

    def _coast(self) -> None:
        if self.in_view:
            self._sweep.restart()
            # The last frames before a target is hidden tend to shrink its box.
            self.pose = self._settled.at(self.pose.centre)
        hidden = (
            self.track.status is not Status.LOST and self.motion.unseen <= self._config.coast_frames
        )
        self._report(min(self._doubt, KEEP), Status.OCCLUDED if hidden else Status.LOST)

    def _read_tile(self, picture: Picture, tile: Window, rivals: list[complex]) -> None:
        taken = [*rivals, self.pose.centre] if self.in_view else rivals
        points = self.model.peaks(tile, tile.Y, taken, LEADS)
        sightings = [self.model.examine(picture, tile, p) for p in points if picture.holds(p)]
        for sighting in sorted(sightings, key=lambda each: each.confidence):
            if self.in_view:
                self._consider(sighting, rivals)
            elif sighting.confidence >= LEAD:
                self._lead = sighting.pose

    def _consider(self, sighting: Sighting, rivals: list[complex]) -> None:
        if all(sighting.pose.distance(p) >= TOUCHING for p in (self.pose.centre, *rivals)):
            self._lookalikes.consider(sighting)

    def _bounded(self, picture: Picture, pose: Pose) -> Pose:
        most = max(2 * picture.extent.real, 2 * picture.extent.imag, MIN_SIDE)
        w, h = min(max(pose.w, MIN_SIDE), most), min(max(pose.h, MIN_SIDE), most)
        w = min(w, h * self._aspect * MAX_ASPECT_CHANGE)
        h = min(h, w / self._aspect * MAX_ASPECT_CHANGE)
        return Pose(pose.centre, w, h, pose.angle)

    def _report(self, confidence: float, status: Status) -> None:
        last, (point, w, h, angle) = self.track, self.pose
        shown = Pose(point, w * self._fill[0], h * self._fill[1], angle)
        box = last.box if status is Status.LOST else shown.box()
        self.track = Track(last.id, last.label, box, confidence, status)


NEAR = 1.0
FLOOR = 0.2
