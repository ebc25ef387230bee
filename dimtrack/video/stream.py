"""RTSP and HTTP sources, through PyAV, whose reads can time out where OpenCV's hang."""

import time

import av
import cv2
from av.container import InputContainer

from dimtrack.errors import InputError
from dimtrack.urls import redact, scheme
from dimtrack.video.decoding import Upright, frame_rate, open_container, video_stream
from dimtrack.video.file import VideoFile
from dimtrack.video.index import packets
from dimtrack.video.live import CONNECT_PATIENCE, LiveSource, Pictures
from dimtrack.video.source import Source

SCHEMES = ("rtsp", "rtsps", "http", "https")
_OPTIONS = {
    "rtsp_flags": "prefer_tcp",  # UDP loses packets, and fails behind NAT.
    # By default FFmpeg studies a stream for up to five seconds before it gives a frame.
    "analyzeduration": "500000",  # microseconds
    "fpsprobesize": "0",
}
_ADVICE = {
    av.error.HTTPUnauthorizedError: "check the user name and password",
    av.error.HTTPForbiddenError: "check the user name and password",
    av.error.HTTPNotFoundError: "check the path after the host's name",
    av.InvalidDataError: "check that this is the address of the video, not of a web page",
}


def open_url(
    url: str,
    start: int,
    end: int | None,
    size: tuple[int, int] | None,
    fps: float | None,
    timeout: float,
) -> Source:
    """A live stream or, if a web server's video has a length, a recording."""
    kind = scheme(url)
    if kind is None or kind not in SCHEMES:
        raise InputError(f"cannot open {redact(url)}: a URL starts with {', '.join(SCHEMES)}")
    url = kind + url[len(kind) :]
    unused = [_connect(url, timeout)] if kind.startswith("http") else []
    if unused and unused[0].duration:
        return VideoFile(url, start, end, unused[0])

    def connect() -> Pictures:
        with unused.pop() if unused else _connect(url, timeout) as container:
            yield from _pictures(container, redact(url), size, fps)

    return LiveSource(redact(url), connect, start, end, timeout)


def _connect(url: str, timeout: float) -> InputContainer:
    try:
        return open_container(url, options=_OPTIONS, timeout=timeout * CONNECT_PATIENCE)
    except av.FFmpegError as error:
        advice = _ADVICE.get(type(error), "check the address, and that the camera is switched on")
        # The error's own text quotes the URL, password and all.
        raise InputError(f"cannot open {redact(url)}: {_cause(error)}; {advice}") from None


def _cause(error: av.FFmpegError) -> str:
    return "no answer in time" if isinstance(error, av.ExitError) else str(error.strerror)


def _pictures(
    container: InputContainer, name: str, size: tuple[int, int] | None, fps: float | None
) -> Pictures:
    """A stream cannot be asked for a size or a rate, so its frames are scaled and thinned here."""
    stream = video_stream(container, name)
    # Threads that work on whole frames would each hold one back.
    stream.codec_context.thread_type = "SLICE"
    upright, rate, due = Upright(name), fps or frame_rate(stream), 0.0
    try:
        for packet in packets(container, stream):
            try:
                decoded = stream.codec_context.decode(packet)
            except av.FFmpegError:
                continue  # The next keyframe mends it; if none comes, the source times out.
            for picture in decoded:
                if fps:
                    now = time.monotonic()
                    if now < due:
                        continue
                    due = max(due, now - 0.5 / fps) + 1 / fps
                image = upright(picture)
                if size and size != (image.shape[1], image.shape[0]):
                    image = cv2.resize(image, size, interpolation=cv2.INTER_AREA)
                yield image, rate
    except av.FFmpegError as error:
        raise InputError(f"{name} has stopped sending: {_cause(error)}") from None
