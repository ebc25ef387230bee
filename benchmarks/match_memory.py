"""Peak memory and CPU time of 70 templates competing for a rendered 1920×1080 picture."""

import argparse
import resource
import sys
import time

import cv2
import numpy as np

import dimtrack

TEMPLATES = 70
SHIFT = 9  # pixels between the two pictures, both ways


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=49, help="of the templates, in pixels")
    parser.add_argument("--preset", default="default")
    parser.add_argument("--iterations", type=int, help="fewer take less time and as much memory")
    args = parser.parse_args()
    cv2.setNumThreads(1)
    rng = np.random.default_rng(0)
    coarse = rng.integers(0, 256, (180, 320, 3), np.uint8)
    scene = cv2.resize(coarse, (1920 + SHIFT, 1080 + SHIFT), interpolation=cv2.INTER_CUBIC)
    corners = rng.integers(SHIFT, (1920 - args.size, 1080 - args.size), (TEMPLATES, 2))
    boxes = [(x, y, args.size, args.size) for x, y in corners]

    start = time.process_time()
    matches = dimtrack.match(
        *(scene[:-SHIFT, :-SHIFT], boxes, scene[SHIFT:, SHIFT:]),
        preset=args.preset,
        iterations=args.iterations,
        device="cpu",
    )
    seconds = time.process_time() - start
    exact = sum(np.allclose(match.box[:2], corners[match.target] - SHIFT) for match in matches)
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    print(f"{peak / 1e9:.2f} GB at most, {seconds:.0f} s; {exact} of {TEMPLATES} found exactly")


if __name__ == "__main__":
    main()
