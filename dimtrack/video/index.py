"""Which timestamp each frame of a file has, found without decoding, for exact seeks."""

import os
from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import av
from av.container import InputContainer

from dimtrack.video.decoding import is_bare, open_container, video_stream

# Packets: a codec stores a frame at most 16 places from where it is shown.
REORDER_MARGIN = 32
_INTERLACED = (2, 3, 4, 5)  # FFmpeg's field orders other than unknown and progressive


@dataclass(frozen=True)
class FrameIndex:
    """Timestamps in the stream's own unit."""

    shown: array  # of each frame, in order
    key_shown: array  # of each keyframe
    key_stored: array  # when each keyframe is decoded; some containers seek by this
    key_bytes: dict[int, int | None]  # where in the file the keyframe with each timestamp is
    complete: bool

    def number(self, timestamp: int) -> int:
        return bisect_left(self.shown, timestamp)

    def knows(self, keyframe: av.Packet) -> bool:
        """In a damaged AVI, seeking and reading through give one packet different timestamps."""
        return keyframe.pts is not None and self.key_bytes.get(keyframe.pts, -1) == keyframe.pos

    def seek_points(self, number: int) -> list[int]:
        """Timestamps to seek to for this frame, the nearest first."""
        key = bisect_right(self.key_shown, self.shown[number]) - 1
        if key < 1:
            return []
        return [self.key_shown[key], self.key_stored[key], self.key_stored[key - 1]]


def packets(container: InputContainer, *streams: av.stream.Stream) -> Iterator[av.Packet]:
    """The packets that hold data. PyAV also gives empty ones, to flush decoders."""
    try:
        yield from (packet for packet in container.demux(*streams) if packet.size)
    except IndexError:
        # PyAV trips while flushing a stream that first appeared in the middle of the file.
        return


def has_true_timestamps(stream: av.VideoStream) -> bool:
    """AVI and bare streams do not store when a reordered frame is shown, and FFmpeg guesses."""
    guessed = stream.container.format.name in ("avi", "asf") and stream.codec_context.has_b_frames
    return not (guessed or is_bare(stream))


def one_packet_a_frame(stream: av.VideoStream) -> bool:
    """VP8 has packets that are never shown, and interlaced H.264 may have one for each field."""
    codec = stream.codec_context
    fields = codec.name == "h264" and getattr(codec, "field_order", 0) in _INTERLACED
    return has_true_timestamps(stream) and codec.name != "vp8" and not fields


def frame_index(path: str, through: int | None = None) -> FrameIndex | None:
    """The index up to a frame or to the end; None if only decoding can number the frames."""
    status = os.stat(path)
    known = _known(path, status.st_size, status.st_mtime_ns)
    if not known or not (known[0] is None or _covers(known[0], through)):
        # Scanning twice as far as asked keeps a walk forward through the file linear.
        known[:] = [_scan(path, None if through is None else 2 * (through + REORDER_MARGIN))]
    return known[0]


def _covers(index: FrameIndex, number: int | None) -> bool:
    return index.complete or (number is not None and number + REORDER_MARGIN < len(index.shown))


@lru_cache(maxsize=8)
def _known(path: str, size: int, modified: int) -> list[FrameIndex | None]:
    """The slot for one version of one file, since scrubbing opens it over and over."""
    return []


def _scan(path: str, limit: int | None) -> FrameIndex | None:
    shown, key_shown, key_stored = array("q"), array("q"), array("q")
    key_bytes = {}
    try:
        with open_container(f"file:{path}") as container:
            stream = video_stream(container, path)
            if not one_packet_a_frame(stream):
                return None
            for packet in packets(container, stream):
                if packet.pts is None:
                    return None
                if packet.is_keyframe:
                    key_shown.append(packet.pts)
                    key_bytes[packet.pts] = packet.pos
                    key_stored.append(packet.pts if packet.dts is None else packet.dts)
                # Frames before the first keyframe cannot be decoded, and an edit hides others.
                if key_shown and packet.pts >= key_shown[0] and not packet.is_discard:
                    shown.append(packet.pts)
                if len(shown) == limit:
                    break
    except av.FFmpegError:
        return None
    shown = array("q", sorted(shown))
    # Joined recordings start their clocks again.
    if not shown or any(a >= b for times in (shown, key_shown) for a, b in pairwise(times)):
        return None
    return FrameIndex(shown, key_shown, key_stored, key_bytes, complete=len(shown) != limit)
