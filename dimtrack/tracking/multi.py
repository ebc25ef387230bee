"""Any number of targets, moved on together one frame at a time."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from dimtrack.boxes import check_box
from dimtrack.config import ConfigSource, load_config
from dimtrack.dim.device import choose_device
from dimtrack.dim.solver import Settings
from dimtrack.errors import InputError
from dimtrack.frames import check_frame, white_level
from dimtrack.tracking.bank import OWN_TEMPLATES, Bank, Batch, Maps
from dimtrack.tracking.channels import CHANNELS
from dimtrack.tracking.committee import Committee
from dimtrack.tracking.explanation import explain
from dimtrack.tracking.model import template_canvas
from dimtrack.tracking.motion import Clock
from dimtrack.tracking.neighbours import find_neighbours, settle_claims
from dimtrack.tracking.pose import Picture
from dimtrack.tracking.target import Target
from dimtrack.tracking.track import Explanation, Track
from dimtrack.tracking.window import Window

MAX_TARGETS = 256
SEARCH_ITERATIONS = 3


class MultiTracker:
    """Follows up to 256 targets. Near ones are each other's distractors, and never share an object.

    `config` is a preset's name, a YAML file's path or a Config. `device` is auto, cpu or cuda.
    """

    def __init__(self, config: ConfigSource = None, *, device: str = "auto") -> None:
        self._config = load_config(config)
        canvas = template_canvas(self._config)
        self._bank = Bank(choose_device(device), self._config.distractors, canvas)
        self._committees: list[Committee] = []
        self._targets: list[Target] = []  # their members, in the order of the bank's slots
        self._clock = Clock()
        self._next_id = 0
        self._white = 0.0
        self._dtype: np.dtype[Any] | None = None

    @property
    def tracks(self) -> list[Track]:
        """Every target's latest track, in the order of their ids."""
        return [committee.track for committee in self._committees]

    def add(self, frame: np.ndarray, box: Iterable[float], label: str | None = None) -> int:
        """Start to follow the box x, y, w, h of this frame. Ids count from 0 and are not reused."""
        if len(self._committees) >= MAX_TARGETS:
            raise InputError(f"cannot follow more than {MAX_TARGETS} targets")
        picture = self._picture(frame)
        start = check_box(box, picture.pixels.shape)
        committee = Committee(self._next_id, label, self._config, picture, start)
        self._next_id += 1
        self._committees.append(committee)
        for member in committee.members:
            self._enrol(picture, member)
        return committee.track.id

    def _enrol(self, picture: Picture, target: Target) -> None:
        model, window, point = target.model, target.window, target.pose.centre
        slot = len(self._targets)
        self._targets.append(target)
        self._bank.add(model.taper)

        # Distractors are found by correlation with the target's template, so that is cut first.
        batch = self._batch(picture, [(slot, window)], 1)
        batch.fill(0)
        self._bank.keep(batch.X)
        cuts = self._bank.blank_cuts()
        model.cut_target(window, point, 1.0, cuts[slot, :OWN_TEMPLATES])
        self._bank.refresh(cuts)
        window.Y, window.correlation = self._bank.solve([batch])[0](0)
        model.cut_distractors(window, point, [], cuts[slot])
        self._bank.refresh(cuts)
        model.rehearse(picture, window)

    def remove(self, id: int) -> None:
        slot = self._slot(id)
        for _ in self._committees.pop(slot // self._config.committee).members:
            del self._targets[slot]
            self._bank.remove(slot)

    def update(self, frame: np.ndarray, *, time: float | None = None) -> list[Track]:
        """Find every target in the next frame. Its `time`, in seconds, reveals dropped frames."""
        picture, steps, targets = self._picture(frame), self._clock.steps(time), self._targets
        if not targets:
            return []
        plans = [target.plan(picture, steps) for target in targets]
        windows = [(slot, window) for slot, plan in enumerate(plans) for window in plan]
        batches = [self._batch(picture, windows, self._config.iterations)]
        if (slot := self._next_to_search()) is not None:
            tile = slot, targets[slot].plan_tile(picture)
            iterations = min(self._config.iterations, SEARCH_ITERATIONS)
            batches.append(self._batch(picture, [tile], iterations)._replace(coarse=True))
        self._bank.refresh(self._decide(picture, plans, self._bank.solve(batches)))
        for committee in self._committees:
            committee.vote()
        return self.tracks

    def _decide(self, picture: Picture, plans: list[list[Window]], maps: list[Maps]) -> np.ndarray:
        """Read each window as soon as it is solved, and return the cuts that are asked for."""
        targets, ranks = self._targets, self._config.committee
        # Members of one committee are not each other's rivals.
        rivals = [targets[rank::ranks] for rank in range(ranks)]
        neighbours = {target: near for each in rivals for target, near in find_neighbours(each)}
        for target, plan in zip(targets, plans, strict=True):
            for window in plan:
                window.Y, window.correlation = maps[0](window.index)
            target.look(picture, neighbours[target])
        for each in rivals:
            settle_claims(each)
        cuts = self._bank.blank_cuts()
        # The search tile takes longest, so its owner comes last.
        for slot, target in sorted(enumerate(targets), key=lambda s: bool(s[1].recovery.tile)):
            if tile := target.recovery.tile:
                tile.Y, tile.correlation = maps[1](0)
            target.conclude(picture, neighbours[target], cuts[slot])
        return cuts

    def explain(self, id: int) -> Explanation:
        """How DIM explained this target's window in the latest frame, for display."""
        slot = self._slot(id)
        return explain(self._targets[slot], self._bank.templates(slot))

    def _slot(self, id: int) -> int:
        for slot, target in enumerate(self._targets):
            if target.track.id == id:
                return slot
        raise InputError(f"no target has id {id!r}")

    def _picture(self, frame: np.ndarray) -> Picture:
        pixels = check_frame(frame)
        # One dark frame must not pass for a sensor with fewer bits.
        before = self._white if pixels.dtype == self._dtype else 0.0
        self._white, self._dtype = max(before, white_level(pixels)), pixels.dtype
        return Picture(pixels, self._white)

    def _batch(self, picture: Picture, group: list[tuple[int, Window]], iterations: int) -> Batch:
        X = np.empty((len(group), CHANNELS, *group[0][1].grid.shape), np.float32)

        def fill(index: int) -> None:
            slot, window = group[index]
            window.index = index
            self._targets[slot].model.describe(picture, window, X[index])

        return Batch(
            X, fill, [slot for slot, _ in group], Settings(iterations, wanted=OWN_TEMPLATES)
        )

    def _next_to_search(self) -> int | None:
        """One tile a frame keeps the loop real-time. Unseen targets take turns, and come first."""
        if not self._config.search:
            return None
        waiting = [
            (not target.in_view, target.waited, slot)
            for slot, target in enumerate(self._targets)
            if target.wants_tile
        ]
        return max(waiting)[2] if waiting else None
