"""Which targets could be taken for each other, and which of two gets an object that both claim."""

import numpy as np

from dimtrack.boxes import iou
from dimtrack.tracking.pose import Pose
from dimtrack.tracking.target import Target
from dimtrack.tracking.track import Status

COMPARABLE = 1.6  # ratio of sizes beyond which targets are not confused, like a face and its body
NEARBY = 3.0  # target sizes
ONE_OBJECT = 0.45  # overlap (IoU) from which two claims are to the same object


def find_neighbours(targets: list[Target]) -> list[tuple[Target, list[Pose]]]:
    """Each target, with the others of its size that are near and not lost, nearest first."""
    if len(targets) == 1:
        return [(targets[0], [])]
    points = np.array([target.pose.centre for target in targets])
    sizes = np.array([target.pose.size for target in targets])
    present = np.array([target.track.status is not Status.LOST for target in targets])
    # A target that is not in view may turn up anywhere, so all others are near it.
    reach = np.array([NEARBY if t.in_view and not t.recovery.tile else np.inf for t in targets])
    distances = abs(points[:, None] - points) / sizes[:, None]
    ratios = sizes[:, None] / sizes
    near = (
        (distances < reach[:, None]) & (ratios < COMPARABLE) & (ratios > 1 / COMPARABLE) & present
    )
    np.fill_diagonal(near, False)
    found: list[tuple[Target, list[Pose]]] = [(target, []) for target in targets]
    rows, columns = near.nonzero()
    order = distances[rows, columns].argsort(kind="stable")
    for row, column in zip(rows[order].tolist(), columns[order].tolist(), strict=True):
        found[row][1].append(targets[column].pose)
    return found


def settle_claims(targets: list[Target]) -> None:
    """Of claims to one object, only the strongest stands."""
    if len(targets) == 1:
        return
    claims = [(target.claim, target) for target in targets if target.claim]
    claims.sort(key=lambda pair: -pair[1].motion.strength(pair[0].pose, pair[0].fit.likeness))
    points = np.array([claim.pose.centre for claim, _ in claims])
    sides = np.array([max(claim.pose.w, claim.pose.h) for claim, _ in claims])
    close = np.tril(abs(points[:, None] - points) < sides[:, None], -1)
    for rank, other in np.argwhere(close).tolist():
        (claim, target), stronger = claims[rank], claims[other][1].claim
        if stronger and iou(claim.pose.box(), stronger.pose.box()) >= ONE_OBJECT:
            target.claim = None
