"""One landmark from frame to frame: searched for, handed to the tracker, checked, and lost."""

import math

from dimtrack.boxes import Box, around, centre, iou
from dimtrack.robot import evidence
from dimtrack.robot.finder import Find, Finder
from dimtrack.robot.likeness import Fit
from dimtrack.robot.pyramid import Pyramid
from dimtrack.robot.sweep import Sweep
from dimtrack.tracking.multi import MultiTracker
from dimtrack.tracking.pose import Pose
from dimtrack.tracking.track import Status, Track

PATIENCE = 10  # frames for which the tracker carries on with a landmark that fails its check
SAME, APART = 0.5, 0.8  # sides: nearer poses are of one thing, and further ones of two
SWITCH = 2.0  # odds by which another place must look better than the tracked one
SURE = 0.75  # likeness from which the pose corrects the tracker, and the search slows down
DRIFT = 0.65  # IoU of the tracker's box with the measured one, under which it starts afresh


def box_of(pose: Pose) -> Box:
    return around(pose.centre.real, pose.centre.imag, pose.w, pose.h)


class Pursuit:
    """Each frame calls `check`, `search` and `hand_over`. `seen` is then the answer."""

    def __init__(self, finder: Finder, tracker: MultiTracker) -> None:
        self.seen: Fit | None = None
        self.target: int | None = None  # its id in the tracker
        self._finder, self._judge, self._tracker = finder, evidence.Judge(finder), tracker
        self._sweep: Sweep | None = None
        self._last: Pose | None = None  # where it was last seen
        self._lead: Pose | None = None  # a place that came close in the last frame
        self._track: Track | None = None
        self._unseen = 0  # frames
        self._credit = 0.0  # work that it may still do

    @property
    def sure(self) -> bool:
        return self.seen is not None and self.seen.likeness >= SURE

    def check(self, frame: Pyramid, track: Track | None) -> None:
        """Measure what the tracker follows against the taught views."""
        was_seen, self.seen, self._track = self.seen, None, track
        if self._sweep is None or self._sweep.extent != frame.extent:
            self._sweep, self._last, self._lead = self._finder.sweep(frame.extent), None, None
        if track and self._last and track.status is not Status.LOST:
            fit = self._finder.likeness.fit(frame, self._last.at(complex(*centre(track.box))))
            if frame.holds(fit.pose.centre) and self._judge.of_look(fit) >= evidence.KEEP:
                self.seen = fit
        if was_seen and self._last and not self.seen:
            self._sweep.expect(self._last)

    def search(self, frame: Pyramid, work: float) -> None:
        """Search for about this much work. A better place replaces even a tracked one."""
        assert self._sweep
        finder, judge = self._finder, self._judge
        recent = self._last if not self.seen and self._unseen < PATIENCE else None
        finds: list[Find] = []
        self._credit = min(self._credit, 0) + work
        for pose in filter(None, (self._lead, recent)):
            finds += finder.search(frame, finder.window(pose))
            self._credit -= finder.work(finder.window(pose))
        tiles = self._sweep.tiles()
        while self._credit > 0 and (tile := next(tiles, None)):
            finds += finder.search(frame, tile)
            self._credit -= finder.work(tile)

        self._lead = None
        if self.seen:
            self._note_lookalikes(self.seen, finds)
            needed = judge.of_look(self.seen) + SWITCH
            finds = [find for find in finds if judge.of_look(find.fit) >= needed]
        finds = [find for find in finds if frame.holds(find.fit.pose.centre)]
        if accepted := [find.fit for find in finds if judge.of_find(find) >= evidence.FIND]:
            self.seen = max(accepted, key=judge.of_look)
        elif finds and judge.promise(best := max(finds, key=judge.promise)) >= evidence.PURSUE:
            self._lead = best.fit.pose

    def _note_lookalikes(self, seen: Fit, finds: list[Find]) -> None:
        """What is in view beside the landmark must not take its place when it is hidden."""
        for find in finds if seen.weakest >= evidence.TWIN else ():
            fit = find.fit
            if (
                seen.pose.distance(fit.pose.centre) > APART
                and fit.weakest < seen.weakest - evidence.CLEARANCE
                and self._judge.of_find(find) >= evidence.PURSUE
            ):
                self._judge.beware(fit.likeness, fit.weakest)

    def hand_over(self, frame: Pyramid) -> None:
        """Put the tracker on what was seen, or take it off what has been unseen for too long."""
        self._unseen = 0 if self.seen else self._unseen + 1
        if self.seen:
            pose = self._last = self.seen.pose
            track = self._track
            if (
                track is None
                or track.status is Status.LOST
                or pose.distance(complex(*centre(track.box))) > SAME
                or (self.sure and iou(track.box, box_of(pose)) < DRIFT)
            ):
                self.release()
                self.target = self._tracker.add(frame.pixels, box_of(pose))
        elif self._unseen >= PATIENCE:
            self.release()

    def release(self) -> None:
        if self.target is not None:
            self._tracker.remove(self.target)
        self.target = None

    def confidence(self) -> float:
        assert self.seen
        return 1 / (1 + math.exp(-self._judge.of_look(self.seen)))
