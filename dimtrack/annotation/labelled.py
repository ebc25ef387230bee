"""A labelled video, as the exports see it: row by row, so that none holds it all in memory."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Protocol

from dimtrack.boxes import Box
from dimtrack.tracking.track import Status


class Video(NamedTuple):
    path: Path
    frames: int
    fps: float
    size: tuple[int, int]  # width and height

    @property
    def shape(self) -> tuple[int, int]:
        return self.size[1], self.size[0]


class Row(NamedTuple):
    """One object in one frame. It has a box unless its status is lost."""

    frame: int
    id: int
    box: Box | None
    confidence: float
    status: Status


class Rows(Protocol):
    def by_frame(self) -> Iterator[Row]:
        """Every row, by frame and then by id. An object with no row on a frame is absent."""

    def of_object(self, id: int) -> Iterator[Row]:
        """One object's rows, by frame."""

    def times(self) -> Iterator[tuple[int, float]]:
        """The index and time of each readable frame."""


@dataclass(frozen=True)
class Labelled:
    video: Video
    labels: dict[int, str]  # by id, in order
    rows: Rows

    @property
    def classes(self) -> dict[str, int]:
        """The labels in alphabetical order, numbered from 0: clips with the same labels agree."""
        return {label: number for number, label in enumerate(sorted(set(self.labels.values())))}

    def frames(self) -> Iterator[tuple[int, float, list[Row]]]:
        """The index, time and rows of each readable frame."""
        rows = self.rows.by_frame()
        row = next(rows, None)
        for index, time in self.rows.times():
            found = []
            while row is not None and row.frame <= index:
                if row.frame == index:
                    found.append(row)
                row = next(rows, None)
            yield index, time, found

    def boxes(self, id: int) -> Iterator[tuple[Row, Box, bool]]:
        """One object's boxes, each with whether it is the last before an absence or the end."""
        rows = (row for row in self.rows.of_object(id) if row.box)
        row = next(rows, None)
        while row is not None and row.box is not None:
            following = next(rows, None)
            yield row, row.box, following is None or following.frame > row.frame + 1
            row = following


def frame_name(index: int) -> str:
    """What a frame's picture is called, without an extension, as CVAT names it."""
    return f"frame_{index:06d}"
