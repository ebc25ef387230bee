"""Noticing that a file is damaged or cut short. FFmpeg often just skips ahead, or stops."""

import os

import av

from dimtrack.video.index import REORDER_MARGIN
from dimtrack.video.source import log

# Frames by which a sound file may fall short of its stated length, for rounding and edits.
LENGTH_SLACK = 1.5
# Bytes between two packets, beyond which a demuxer has skipped data and not just headers.
MAX_HEADER_BYTES = 128
# These containers look for the next good packet after damage, and flag nothing.
_SKIPPING_FORMATS = ("matroska,webm", "flv")
TAIL_BYTES = 1 << 16  # at least one Ogg page
TS_PACKET_BYTES = (188, 204)  # each starts with a G
OGG_LAST_PAGE, MATROSKA_INDEX = 0x04, b"\x1c\x53\xbb\x6b"
MAX_TRAILER_BYTES = 16  # after a Matroska file's last packet, if it has no index
_LAST_BYTES = {"gif": b";", "mjpeg": b"\xff\xd9", "jpeg_pipe": b"\xff\xd9"}


class DamageWatch:
    """Sees a file's packets and frames go by, and warns once of damage and once of an early end."""

    def __init__(self, name: str, stream: av.VideoStream, fps: float, start: int) -> None:
        self._name, self._fps, self._video = name, fps, stream.index
        self._format = stream.container.format.name
        self._stated_end, self._video_only = _stated_end(stream, fps)
        self._reached: float | None = None  # seconds
        self._failure: str | None = None
        self._suspect = self._warned = False
        self._start, self._last_number = start, start - 1
        self.restart()

    def restart(self) -> None:
        """Reading goes on from another place."""
        self._next_byte: int | None = None
        self._last_time: float | None = None
        self._frames_since_skip = REORDER_MARGIN

    def see_packet(self, packet: av.Packet) -> None:
        is_video = packet.stream.index == self._video
        self._suspect |= is_video and packet.is_corrupt
        if packet.pos is not None:
            gap = packet.pos - (self._next_byte or packet.pos)
            if gap > MAX_HEADER_BYTES and self._format in _SKIPPING_FORMATS:
                self._frames_since_skip = 0
            self._next_byte = packet.pos + packet.size
        stamp = packet.dts if packet.pts is None else packet.pts
        if stamp is not None and packet.time_base and (is_video or not self._video_only):
            length = float((packet.duration or 0) * packet.time_base) or 1 / self._fps
            self._reached = max(self._reached or 0.0, float(stamp * packet.time_base) + length)

    def see_error(self) -> None:
        self._suspect = True

    def see_failure(self, cause: str | None) -> None:
        self._failure = cause or "read error"

    def see_frame(self, number: int, seconds: float, concealed: bool) -> None:
        skipped = number > self._last_number + 1
        # A pause in time alone is a variable rate; along with skipped bytes it is lost frames.
        if self._last_time is not None and self._frames_since_skip < REORDER_MARGIN:
            skipped |= (seconds - self._last_time) * self._fps > LENGTH_SLACK
        self._last_number, self._last_time = number, seconds
        self._frames_since_skip += 1
        if skipped or self._suspect or concealed:
            self._warn(number)

    def finish(self, path: str | None) -> None:
        """The file has no more to give."""
        if self._last_number < self._start:
            return
        missing = self._stated_end - self._reached if self._reached else 0.0
        if self._failure:
            log.warning(
                "%s cannot be read past frame %d: %s", self._name, self._last_number, self._failure
            )
        elif missing * self._fps > LENGTH_SLACK:
            log.warning(
                "%s ends after frame %d, %.2f s before its header says: it may be truncated",
                *(self._name, self._last_number, missing),
            )
        elif path and self._ends_abruptly(path):
            log.warning("%s is truncated after frame %d", self._name, self._last_number)
        elif self._suspect:
            self._warn(self._last_number)

    def _ends_abruptly(self, path: str) -> bool:
        """For the formats that state no length: whether the last bytes are not a proper ending."""
        with open(path, "rb") as file:
            size = file.seek(0, os.SEEK_END)
            file.seek(max(0, size - TAIL_BYTES))
            tail = file.read()
        if self._format == "mpegts":
            return all(tail[-length:][:1] != b"G" for length in TS_PACKET_BYTES)
        if self._format == "ogg":
            page = tail[tail.rfind(b"OggS") :]
            return len(page) < 6 or not page[5] & OGG_LAST_PAGE
        if self._format == "matroska,webm" and not self._stated_end:
            return (
                size - (self._next_byte or size) > MAX_TRAILER_BYTES and MATROSKA_INDEX not in tail
            )
        if self._format == "yuv4mpegpipe":
            return size > (self._next_byte or size)
        return not tail.endswith(_LAST_BYTES.get(self._format, b""))

    def _warn(self, number: int) -> None:
        if not self._warned:
            self._warned = True
            log.warning(
                "%s is damaged near frame %d; every readable frame is used", self._name, number
            )


def _stated_end(stream: av.VideoStream, fps: float) -> tuple[float, bool]:
    """When the header says that the file ends, in seconds, and whether that is of video alone."""
    container, tick = stream.container, stream.time_base or 0
    if container.format.name == "avi":  # FFmpeg scales a short AVI's duration down to fit.
        return float(stream.frames * tick), True
    if stream.duration:
        return float(((stream.start_time or 0) + stream.duration) * tick), True
    return (getattr(container, "duration", None) or 0) / av.time_base, False
