"""How old the frame in hand is, when the reader is five times slower than a live source.

    python -m benchmarks.latency

Run it from the checkout: it uses the tests' loopback camera, whose every picture shows its
number. A frame's age is how many newer ones the server had sent when the reader got it.
"""

import argparse
import statistics
import time
from collections.abc import Iterator
from contextlib import closing

import cv2
import numpy as np

from dimtrack.video import open_source
from tests.clips import number_in
from tests.streams import NetworkCamera

FPS, SLOWDOWN = 30, 5
MAX_AGE = 2  # frames


def dimtrack_pictures(url: str) -> Iterator[np.ndarray]:
    with open_source(url) as source:
        yield from (frame.image for frame in source)


def opencv_pictures(url: str) -> Iterator[np.ndarray]:
    capture = cv2.VideoCapture(url)
    try:
        while (image := capture.read()[1]) is not None:
            yield image
    finally:
        capture.release()


def measure(scheme: str, reader: str, reads: int) -> tuple[list[int], list[float]]:
    """Each read's age, in frames and in seconds."""
    pictures_of = {"dimtrack": dimtrack_pictures, "cv2.VideoCapture": opencv_pictures}[reader]
    taken = []
    with NetworkCamera(scheme, FPS) as server, closing(pictures_of(server.url)) as pictures:
        for _, image in zip(range(reads), pictures, strict=False):
            taken.append((number_in(image), time.monotonic()))
            time.sleep(SLOWDOWN / FPS)
    sent = server.sent
    frames = [
        sum(sent[number] < moment <= now for moment in sent.values()) for number, now in taken
    ]
    return frames, [now - sent[number] for number, now in taken]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--reads", type=int, default=60, help="frames to read (default: 60)")
    reads, worst = parser.parse_args().reads, 0
    print("| Stream | Reader | Oldest, frames | Median age, ms | Oldest, ms |")
    print("|---|---|---|---|---|")
    for scheme, name in (("rtsp", "H.264 over RTSP"), ("http", "MJPEG over HTTP")):
        for reader in ("dimtrack", "cv2.VideoCapture"):
            frames, seconds = measure(scheme, reader, reads)
            ages = f"{1000 * statistics.median(seconds):.0f} | {1000 * max(seconds):.0f}"
            print(f"| {name} | {reader} | {max(frames)} | {ages} |", flush=True)
            worst = max(worst, *frames) if reader == "dimtrack" else worst
    return int(worst > MAX_AGE)


if __name__ == "__main__":
    raise SystemExit(main())
