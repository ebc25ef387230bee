"""The part of a job that cannot be made again: the edits, and which outputs are the job's own."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from dimtrack.annotation.fields import VERSION, check_version
from dimtrack.annotation.files import staged
from dimtrack.annotation.keyframes import MAX_FILE, Keyframes, Mark, at, box_of, whole
from dimtrack.errors import InputError
from dimtrack.text import read_text


class Edit(NamedTuple):
    """A keyframe set in review or, with no mark, taken away."""

    id: int
    frame: int
    mark: Mark | None


@dataclass
class Journal:
    path: Path
    video: str = ""  # its fingerprint
    edits: list[Edit] = field(default_factory=list)
    # By file name: fingerprints of what the job has written there, and of what it was made from.
    outputs: dict[str, dict[str, str]] = field(default_factory=dict)

    @classmethod
    def load(cls, path: Path) -> "Journal":
        if not path.exists():
            return cls(path)
        text = read_text(path, MAX_FILE)
        try:
            data = json.loads(text)
            with at(str(path)):
                check_version(data["version"])
                outputs = {name: dict(made) for name, made in data["outputs"].items()}
                return cls(path, data["video"], list(map(_edit, data["edits"])), outputs)
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise InputError(
                f"{path} is damaged: mend it, or delete it to drop its edits"
            ) from None

    def save(self) -> None:
        edits = [_plain(edit) for edit in self.edits]
        data = {"version": VERSION, "video": self.video, "edits": edits, "outputs": self.outputs}
        with staged(self.path) as path:
            path.write_text(json.dumps(data, indent=1) + "\n", "ascii")

    def apply(self, keyframes: Keyframes) -> Keyframes:
        """A copy of the keyframes with the edits made, for the objects that they still have."""
        marks = {id: dict(keyframes.marks[id]) for id in sorted(keyframes.marks)}
        for id, frame, mark in self.edits:
            if mark is None:
                marks.get(id, {}).pop(frame, None)
            elif id in marks:
                marks[id][frame] = mark
        return Keyframes(marks, {id: keyframes.label(id) for id in marks})


def _plain(edit: Edit) -> dict[str, Any]:
    keyframe = "removed" if edit.mark is None else edit.mark.box or "absent"
    return {"id": edit.id, "frame": edit.frame, "keyframe": keyframe}


def _edit(data: dict[str, Any]) -> Edit:
    keyframe = data["keyframe"]
    mark = (
        None if keyframe == "removed" else Mark(None if keyframe == "absent" else box_of(keyframe))
    )
    id, frame = whole(data["id"], "id"), whole(data["frame"], "frame")
    return Edit(id, frame, mark)
