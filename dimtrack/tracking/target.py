"""One target from frame to frame: seen, hidden, lost, and found again."""

import math

import numpy as np

from dimtrack.boxes import Box, centre
from dimtrack.config import Config
from dimtrack.tracking import recovery
from dimtrack.tracking.confidence import reported
from dimtrack.tracking.identity import Identity
from dimtrack.tracking.lookalikes import Lookalikes
from dimtrack.tracking.model import TOUCHING, Model, Sighting
from dimtrack.tracking.motion import Motion
from dimtrack.tracking.pose import Picture, Pose, clip
from dimtrack.tracking.recovery import Recovery
from dimtrack.tracking.track import Status, Track
from dimtrack.tracking.window import Window

KEEP = -2.5  # log odds needed to stay with a target that was seen in the last frame
SUDDEN_DROP = 4.5  # a fall from the last few frames' log odds that is too much, from any height
ODDS_RATE = 0.4
LEARN_FROM, LEARN_FULLY = -5.0, -1.0  # log odds over which learning rises to its full rate
REACH = 1.0  # target sizes: σ of where the target is looked for
CHECK_EVERY = 4  # frames between looks at whether the window's runner-up is a look-alike
CONTENDER = 0.15  # share of the target's peak under which it is not worth a look
# A look-alike is barred for good, so it is named only while the target is this like its first look.
BEYOND_DOUBT = 0.5
# A target in view gets a search tile now and then, to get to know its look-alikes.
SURVEY_EVERY = 30  # frames
HASTE = 10.0  # how many times sooner while it is new or in doubt
NEW_FOR = 15  # frames
MIN_SIDE = 5.0  # pixels
MAX_ASPECT = 8.0  # a thinner box is followed with some of its surroundings
MAX_ASPECT_CHANGE = 4.0
SIZE_MEMORY = 0.1  # rate at which the size to return to follows the size, while the fit is good


class Target:
    """Each frame: `plan`, then DIM explains the windows, then `look`, then `conclude`."""

    def __init__(
        self, id: int, label: str | None, config: Config, picture: Picture, box: Box, margin: float
    ) -> None:
        """What is followed is `margin` times the size of the box that is reported."""
        w = max(box.w * margin, box.h * margin / MAX_ASPECT, MIN_SIDE)
        h = max(box.h * margin, box.w * margin / MAX_ASPECT, MIN_SIDE)
        self.pose = self._settled = Pose(complex(*centre(box)), w, h)
        self._fill = box.w / w, box.h / h  # of the pose, by the user's box
        self._aspect = w / h
        self._config = config
        self.track = Track(id, label, box, 1.0, Status.TRACKING)
        self.model = Model(config, picture, self.pose)
        self.motion = Motion(self.pose.centre)
        self.recovery = Recovery(config, self.model, self.pose)
        self._lookalikes = Lookalikes(self.model)
        self.window = self.model.window(self.pose)  # the one that it was last looked for in
        self.claim: Sighting | None = None  # what it takes for itself in this frame
        self.waited = math.inf  # frames since its last search tile
        self._odds = 0.0  # of the best peak in its window
        self._usual_odds = 0.0
        self._age = 0
        self._identity = Identity()

    @property
    def in_view(self) -> bool:
        return self.track.status is Status.TRACKING

    @property
    def wants_tile(self) -> bool:
        return not self.in_view or self.waited >= SURVEY_EVERY

    def plan(self, picture: Picture, steps: int) -> list[Window]:
        """Move on to the next frame, and say which windows DIM should explain."""
        self._age += 1
        self.waited += 1
        self.motion.advance(steps)
        self.motion.expected = picture.nearest(self.motion.expected)
        self.pose = self.pose.at(self.motion.expected)
        self.window = self.model.window(self.pose)
        others = self._lookalikes.plan(picture, steps, self.window, urgent=not self.in_view)
        return [self.window, *others, *self.recovery.plan()]

    def plan_tile(self, picture: Picture) -> Window:
        self.waited = 0
        return self.recovery.plan_tile(picture, self.pose)

    def look(self, picture: Picture, neighbours: list[Pose]) -> None:
        """Read the solved windows, and claim what seems to be the target."""
        rivals = self._rivals(neighbours)
        here = self.model.locate(picture, self.window, self.pose.centre, REACH, rivals)
        self._odds = here.odds
        self.claim = here if self._accepts(picture, here) else None
        lead = self.recovery.follow_lead(picture)
        if lead and picture.holds(lead.pose.centre) and not self._lookalikes.is_known(lead.pose):
            if self.in_view:
                if lead.odds >= recovery.FIND and self._identity.prefers(lead.fit, here.fit):
                    self.claim = lead
            elif self._accepts(picture, lead) and not (self.claim and here.odds > lead.odds):
                self.claim = lead
        if not self._lookalikes.look(picture, self.motion, self.claim):
            self.claim = None

    def conclude(self, picture: Picture, neighbours: list[Pose], cuts: np.ndarray) -> None:
        """Act on the claim, if it still stands, and ask for new templates in `cuts`."""
        self._lookalikes.drop_near(neighbours)
        rivals, own = self._rivals(neighbours), self.claim
        if own is None:
            self._coast()
            for sighting in self.recovery.read_tile(picture, rivals):
                self.recovery.offer(sighting)
            return
        self._follow(picture, own, rivals, cuts)
        known = [self.pose.centre, *rivals]
        others = self.recovery.read_tile(picture, known)
        if self._age % CHECK_EVERY == 1 and own.runner_up > CONTENDER * own.belief:
            runner_up = own.window.peaks(own.window.Y, known, 1)[0]
            others.append(self.model.glance(picture, own.window, runner_up))
        for other in others:
            if all(other.pose.distance(point) >= TOUCHING for point in known):
                self._compare(other, own)

    def _rivals(self, neighbours: list[Pose]) -> list[complex]:
        return [*(pose.centre for pose in neighbours), *self._lookalikes.points()]

    def _accepts(self, picture: Picture, sighting: Sighting) -> bool:
        if not (picture.holds(sighting.pose.centre) and self._identity.allows(sighting.fit)):
            return False
        if self.in_view:
            return sighting.odds >= max(KEEP, self._usual_odds - SUDDEN_DROP)
        return self.recovery.convinces(sighting, self.pose, self.motion.unseen)

    def _compare(self, other: Sighting, own: Sighting) -> None:
        """Another object is the real target if the box has slipped off it, or else a look-alike."""
        if self._identity.prefers(other.fit, own.fit):
            self.recovery.offer(other)
        elif self._identity.rules_out(other.fit, own.fit):
            self.recovery.clutter = max(self.recovery.clutter, other.fit.likeness)
            if own.fit.first >= BEYOND_DOUBT:
                self._lookalikes.consider(other)

    def _follow(
        self, picture: Picture, sighting: Sighting, rivals: list[complex], cuts: np.ndarray
    ) -> None:
        pose = self.pose = self._bounded(picture, sighting.pose)
        apart = [rival for rival in rivals if pose.distance(rival) >= TOUCHING]
        crowded = len(apart) < len(rivals)
        if sighting.window is not self.window or self.track.status is Status.LOST:
            self.motion, self.window = Motion(pose.centre), sighting.window
        self.motion.observe(pose.centre, crowded)
        self._report(Status.TRACKING, sighting.odds)
        self.waited += HASTE if self._age < NEW_FOR else HASTE / (1 + math.exp(sighting.odds))

        share = clip((sighting.odds - LEARN_FROM) / (LEARN_FULLY - LEARN_FROM), 0.0, 1.0)
        self.model.learn(sighting, 0.0 if crowded else share, cuts)
        self.model.cut_distractors(self.window, pose.centre, apart, cuts)
        self.recovery.clutter *= recovery.CLUTTER_FADE
        self._usual_odds += ODDS_RATE * (sighting.odds - self._usual_odds)
        self._identity.learn(sighting.fit)
        kept, rate = self._settled, SIZE_MEMORY * sighting.fit.quality
        w, h = kept.w + rate * (pose.w - kept.w), kept.h + rate * (pose.h - kept.h)
        self._settled = Pose(pose.centre, w, h, pose.angle)

    def _coast(self) -> None:
        if self.in_view:
            self.recovery.restart()
            self._usual_odds = 0.0
            # The last frames before a target is hidden tend to spoil its size.
            self.pose = self._settled.at(self.pose.centre)
        hidden = self.motion.unseen <= self._config.coast_frames
        if not hidden:
            self.motion.velocity = 0j
        self._report(Status.OCCLUDED if hidden else Status.LOST, self._odds)

    def _bounded(self, picture: Picture, pose: Pose) -> Pose:
        most = max(2 * picture.extent.real, 2 * picture.extent.imag, MIN_SIDE)
        w, h = clip(pose.w, MIN_SIDE, most), clip(pose.h, MIN_SIDE, most)
        w = min(w, h * self._aspect * MAX_ASPECT_CHANGE)
        h = min(h, w / self._aspect * MAX_ASPECT_CHANGE)
        return Pose(pose.centre, w, h, pose.angle)

    def _report(self, status: Status, odds: float) -> None:
        last, (point, w, h, angle) = self.track, self.pose
        shown = Pose(point, w * self._fill[0], h * self._fill[1], angle)
        box = last.box if status is Status.LOST else shown.box()
        confidence = reported(odds, status is Status.TRACKING)
        self.track = Track(last.id, last.label, box, confidence, status)
