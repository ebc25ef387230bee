"""Frames in from files, image folders, cameras and streams; video and records out."""

import os
from pathlib import Path

from dimtrack.errors import InputError
from dimtrack.video.images import IMAGE_SUFFIXES, ImageSequence, read_image, write_image
from dimtrack.video.outputs import check_outputs
from dimtrack.video.source import Frame, Source

__all__ = ["Frame", "Source", "check_outputs", "open_source", "read_image", "write_image"]


def open_source(
    source: str | int | os.PathLike[str],
    *,
    start: int = 0,
    end: int | None = None,
    fps: float | None = None,
) -> Source:
    """Open a video file, an image folder or a picture.

    It gives the frames from `start` up to, but not including, `end`. `fps` is a folder's rate.
    """
    if start < 0:
        raise InputError(f"the start frame must be 0 or more, not {start}")
    if end is not None and end <= start:
        raise InputError(f"the end frame must be after the start frame {start}, not {end}")
    path = Path(str(source))
    if not path.exists():
        raise InputError(f"cannot read {source}: no such file or folder")
    if path.is_dir() or path.suffix.lower() in IMAGE_SUFFIXES:
        return ImageSequence(path, start, end, fps)
    from dimtrack.video.file import VideoFile

    return VideoFile(str(path), start, end)
