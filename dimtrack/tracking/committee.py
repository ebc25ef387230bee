"""Several trackers of one object. Their errors differ, so those that agree are right more often."""

from dataclasses import replace

from dimtrack.boxes import Box, iou
from dimtrack.config import Config
from dimtrack.tracking.pose import Picture
from dimtrack.tracking.target import Target
from dimtrack.tracking.track import Status, Track

# How each member differs: what it follows, in sizes of the user's box, and its pace of learning.
MEMBERS = ((1.0, 1.0), (1.08, 0.75), (1.0, 1.4), (1.08, 1.15), (1.0, 0.6))
AGREE = 0.4  # overlap (IoU) from which two members follow the same thing


class Committee:
    def __init__(
        self, id: int, label: str | None, config: Config, picture: Picture, box: Box
    ) -> None:
        self.members = []
        for margin, pace in MEMBERS[: config.committee]:
            own = replace(config, learning_rate=min(config.learning_rate * pace, 1.0))
            self.members.append(Target(id, label, own, picture, box, margin))
        self.track = self.members[0].track

    def vote(self) -> None:
        """Report the mean of the largest group that agrees."""
        seen = [member for member in self.members if member.in_view]
        if len(self.members) == 1:
            self.track = self.members[0].track
        elif not seen:
            latest = min(self.members, key=lambda member: member.motion.unseen).track
            hidden = latest.status is Status.OCCLUDED
            self.track = latest if hidden else replace(latest, box=self.track.box)
        else:
            boxes = [member.track.box for member in seen]
            leader = max(seen, key=lambda m: sum(iou(m.track.box, box) for box in boxes))
            group = [m for m in seen if m is leader or iou(m.track.box, leader.track.box) >= AGREE]
            self.track = _mean([member.track for member in group])


def _mean(tracks: list[Track]) -> Track:
    sums = map(sum, zip(*(track.box for track in tracks), strict=True))
    box = Box(*(total / len(tracks) for total in sums))
    return replace(tracks[0], box=box, confidence=sum(t.confidence for t in tracks) / len(tracks))
