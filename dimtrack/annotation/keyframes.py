"""What the user has drawn: for each object, a label and a few boxes or marks of absence."""

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from dimtrack.boxes import Box, check_box
from dimtrack.errors import InputError
from dimtrack.text import MEGABYTE

DEFAULT_LABEL = "object"
MAX_FILE = 50 * MEGABYTE
MAX_LABEL = 256  # characters
MAX_WHOLE = 2**31 - 2  # frames and ids; other tools hold them, plus one, in 32 bits


class Mark(NamedTuple):
    """One keyframe of one object. With no box, the object is absent."""

    box: Box | None
    occluded: bool = False


ABSENT = Mark(None)


@dataclass
class Keyframes:
    marks: dict[int, dict[int, Mark]] = field(default_factory=dict)  # by id, then by frame
    labels: dict[int, str] = field(default_factory=dict)

    def add(self, id: int, label: str | None, frame: int, mark: Mark) -> None:
        """Add what a file says, refusing whatever contradicts an earlier part of it."""
        if label := clean_label(label or ""):
            known = self.labels.setdefault(id, label)
            if known.casefold() != label.casefold():
                raise InputError(
                    f"object {id} is labelled both {known!r} and {label!r}; "
                    "give each object an id of its own"
                )
        if self.marks.setdefault(id, {}).setdefault(frame, mark) != mark:
            raise InputError(f"object {id} has two different keyframes on frame {frame}")

    def label(self, id: int) -> str:
        return self.labels.get(id, DEFAULT_LABEL)

    def check(self, frames: int, shape: Sequence[int]) -> None:
        """Refuse keyframes that cannot belong to a video of this length and frame shape."""
        for id, marks in self.marks.items():
            for frame, mark in marks.items():
                with at(f"object {id}, frame {frame}"):
                    if frame >= frames:
                        raise InputError(f"the video's frames run from 0 to {frames - 1}")
                    if mark.box:
                        check_box(mark.box, shape)
                        if max(map(abs, mark.box)) <= 1 and mark.box.w < 1:
                            raise InputError("boxes are in pixels, not in shares of the frame")


@contextmanager
def at(place: str) -> Iterator[None]:
    """Start the message of any input error with where in the input it arose."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def clean_label(label: str) -> str:
    """One spelling for labels that look the same, in characters that every export can hold."""
    label = unicodedata.normalize("NFC", " ".join(label.replace("\u200b", "").split()))
    if len(label) > MAX_LABEL:
        raise InputError(f"a label has {len(label)} characters, over the limit of {MAX_LABEL}")
    if re.search("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", label):
        raise InputError(f"label {label!r:.60} holds a control character")
    return label


def number(value: Any, name: str) -> float:
    """A finite number, from a number or from text."""
    try:
        if "_" in str(value):
            raise TypeError
        result = float(unicodedata.normalize("NFKC", str(value)).replace("\u2212", "-"))
    except (TypeError, ValueError, OverflowError):
        result = math.nan
    if not math.isfinite(result):
        raise InputError(f"{name} must be a number, not {value!r:.40}")
    return result


def whole(value: Any, name: str, least: int = 0) -> int:
    """A frame number or an id. Spreadsheets and pandas write 12 as 12.0."""
    if isinstance(value, str) and re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", value):
        raise InputError(f"{name} {value!r} is ambiguous; write it with digits alone")
    result = number(value, name)
    if not (result.is_integer() and least <= result <= MAX_WHOLE):
        raise InputError(
            f"{name} must be a whole number from {least} to {MAX_WHOLE}, not {value!r:.40}"
        )
    return int(result)


def box_of(values: Sequence[Any]) -> Box:
    """A box from x, y, w and h as a file gives them."""
    return check_box([number(value, name) for value, name in zip(values, "xywh", strict=True)])
