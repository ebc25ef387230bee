"""A job: one video, its keyframes and edits, and the tracks that follow from them."""

import hashlib
import sqlite3
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np

import dimtrack
from dimtrack.annotation.doubts import Doubt, find_doubts, worst_first
from dimtrack.annotation.files import video_digest
from dimtrack.annotation.formats import read_keyframes
from dimtrack.annotation.fusion import Fused, fuse
from dimtrack.annotation.journal import Edit, Journal
from dimtrack.annotation.keyframes import Mark, at
from dimtrack.annotation.labelled import Labelled, Row, Video
from dimtrack.annotation.passes import Pass, run_passes
from dimtrack.annotation.spans import Span, spans_of
from dimtrack.annotation.store import Store
from dimtrack.boxes import Box
from dimtrack.config import load_config
from dimtrack.errors import DimtrackError, InputError
from dimtrack.tracking.track import Status
from dimtrack.video import open_source

OBJECTS_AT_ONCE = 64  # each has a tracker in memory; more cost another decoding of the video

Progress = Callable[[str, int, int], None]  # what is being done, how much is done, and of how much


class Job:
    """Making one reads and checks the inputs. Entering it locks its folder and allows the rest."""

    def __init__(
        self,
        video: Path,
        keyframes: Path,
        folder: Path,
        config: str = "default",
        device: str = "auto",
    ) -> None:
        self.folder = folder
        self._config, self._device = load_config(config), device
        self._source, self._given = keyframes, read_keyframes(keyframes)
        self._video_digest = video_digest(video)
        with open_source(video) as source:
            frames = source.expected_frames or 0
            if max(max(marks) for marks in self._given.marks.values()) >= frames:
                frames = source.frame_count or 0  # The header's count may be wrong.
            self.video = Video(video, frames, source.fps, source.size)
        with at(str(keyframes)):
            self._given.check(frames, self.video.shape)
        self._load_journal()
        self._fused: dict[Span, list[Doubt]] = {}

    def _load_journal(self) -> None:
        self.journal = Journal.load(self.folder / "job.json")
        if self.journal.edits and self.journal.video != self._video_digest:
            raise InputError(
                f"{self.folder} holds edits made on another video: "
                "choose another name for the output, or delete that folder"
            )
        self.journal.video = self._video_digest
        self.keyframes = self.journal.apply(self._given)

    def __enter__(self) -> "Job":
        try:
            self.folder.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the folder {self.folder}: {error.strerror}") from None
        self.store = Store(self.folder / "cache.sqlite")
        try:
            self._load_journal()  # Until the lock was taken, another process could change it.
        except BaseException:
            self.store.close()
            raise
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self.store.close()
        if isinstance(error, sqlite3.OperationalError):
            raise DimtrackError(f"cannot write to {self.folder}: {error}") from None

    @property
    def signature(self) -> str:
        """A fingerprint of everything that the user has given."""
        marks = [(id, sorted(marks.items())) for id, marks in self.keyframes.marks.items()]
        given = (self._video_digest, marks, self.keyframes.labels, self._config)
        return hashlib.sha256(ascii(given).encode()).hexdigest()

    @property
    def labelled(self) -> Labelled:
        return Labelled(self.video, self.keyframes.labels, self.store)

    @property
    def doubts(self) -> list[Doubt]:
        return worst_first(doubt for doubts in self._fused.values() for doubt in doubts)

    def scan(self, progress: Progress = lambda *_: None) -> None:
        """Decode the video once, to learn which frames it really has and their times."""
        self.store.depend("video", self._video_digest, "frames", "passes", "steps")
        tracker = repr((dimtrack.__version__, self._config))
        self.store.depend("tracker", tracker, "passes", "steps")

        def times() -> Iterator[tuple[int, float]]:
            with open_source(self.video.path) as source:
                for frame in source:
                    progress("reading", frame.index + 1, self.video.frames)
                    yield frame.index, frame.time

        if not self.store.frame_count():
            self.store.put_times(times())
        self.video = self.video._replace(frames=self.store.frame_count())
        with at(str(self._source)):
            self.keyframes.check(self.video.frames, self.video.shape)

    def edit(self, id: int, frame: int, mark: Mark | None) -> None:
        """Set a keyframe or, with None, take it away. It is on disk when this returns."""
        self._set_edits([*self.journal.edits, Edit(id, frame, mark)])

    def undo(self) -> Edit | None:
        """Take back the last edit, also one of an earlier run."""
        if not self.journal.edits:
            return None
        *kept, last = self.journal.edits
        self._set_edits(kept)
        return last

    def _set_edits(self, edits: list[Edit]) -> None:
        before, self.journal.edits = self.journal.edits, edits
        try:
            self.journal.save()
        except DimtrackError:
            self.journal.edits = before
            raise
        self.keyframes = self.journal.apply(self._given)

    def finish(self, progress: Progress = lambda *_: None) -> None:
        for done, total in self.update():
            progress("tracking", done, total)

    def update(self) -> Generator[tuple[int, int], None, None]:
        """Bring the rows up to date with the keyframes, tracking only what no earlier pass covers.

        It yields the steps done and their total. Stopping it loses only the passes under way.
        """
        spans = [
            span
            for id, marks in self.keyframes.marks.items()
            for span in spans_of(id, marks, self.video.frames)
        ]
        self._fused = {span: self._fused[span] for span in spans if span in self._fused}
        stale = [span for span in spans if span not in self._fused]
        groups: dict[int, list[Pass]] = {}
        places = {id: place for place, id in enumerate(self.keyframes.marks)}
        for span in stale:
            for plan in (span.forward, span.backward):
                if plan and not self.store.has_pass(plan):
                    groups.setdefault(places[span.id] // OBJECTS_AT_ONCE, []).append(plan)
        done, total = 0, sum(plan.length for plans in groups.values() for plan in plans)
        for plans in groups.values():
            make_tracker = partial(dimtrack.Tracker, self._config, device=self._device)
            with closing(run_passes(self.video, plans, make_tracker)) as steps:
                for step in steps:
                    self.store.put_step(step)
                    done += 1 if step.reach is None else 1 + step.of.length - step.number
                    yield min(done, total), total
        for span in stale:
            self._fuse(span)

    def _fuse(self, span: Span) -> None:
        self.store.clear_rows(span.id, span.start, span.end - 1)
        if span.left:
            box, occluded = span.left
            status = (Status.OCCLUDED if occluded else Status.TRACKING) if box else Status.LOST
            self.store.put_rows([(Row(span.start, span.id, box, float(bool(box)), status), 0.0)])
        doubts: list[Doubt] = []
        for fused in fuse(span, self.store.steps, self.video.size):
            self.store.put_rows(_rows(span.id, fused))
            doubts += find_doubts(span.id, fused.first, fused.doubt, fused.cause, fused.advised)
        self._fused[span] = doubts


def _rows(id: int, fused: Fused) -> Iterator[tuple[Row, float]]:
    parts = zip(fused.boxes.tolist(), fused.seen, fused.doubt.tolist(), strict=True)
    for frame, (box, seen, doubt) in enumerate(parts, fused.first):
        if np.isnan(box[0]):
            yield Row(frame, id, None, 0.0, Status.LOST), doubt
        else:
            status = Status.TRACKING if seen else Status.OCCLUDED
            yield Row(frame, id, Box(*box), 1 - doubt, status), doubt
