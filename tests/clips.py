"""A small clip whose every frame shows its own number, and ffmpeg to make awkward twins of it."""

import csv
import json
import shutil
import subprocess
from functools import cache

import cv2
import numpy as np
import pytest

WIDTH, HEIGHT, FRAMES, FPS = 192, 128, 40, 25
BITS, BIT_SIDE = 12, 16


@cache
def _textures():
    rng = np.random.default_rng(3)
    ground = cv2.resize(rng.integers(70, 130, (8, 12, 3), np.uint8), (WIDTH, HEIGHT))
    blocks = rng.choice(np.uint8([15, 240]), (4, 4, 1)) // np.uint8([2, 1, 1])
    return ground, blocks.repeat(8, 0).repeat(8, 1)


def true_box(index):
    """The target goes to and fro, so a stream can run for as long as a test needs."""
    phase = abs((index + FRAMES) % (2 * FRAMES) - FRAMES)
    return 30 + 2 * phase, 40 + phase // 2, 32, 32


def picture(index):
    ground, target = _textures()
    image = ground.copy()
    x, y, w, h = true_box(index)
    image[y : y + h, x : x + w] = target
    bits = (index >> np.arange(BITS)) & 1
    image[:BIT_SIDE] = 255 * bits.repeat(BIT_SIDE)[:, None]
    return image


def number_in(image):
    """The frame number that a picture shows. It is wrong unless the picture is upright."""
    cells = image[BIT_SIDE // 2, BIT_SIDE // 2 :: BIT_SIDE, 1][:BITS]
    return int((cells > 127) @ (1 << np.arange(BITS)))


def _tool(name, *words, **options):
    if not shutil.which(name):
        pytest.skip(f"needs {name}")
    done = subprocess.run([name, "-v", "error", *map(str, words)], capture_output=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def ffmpeg(*words, **options):
    return _tool("ffmpeg", "-y", *words, **options)


def ffprobe(path):
    """The first stream of each kind, with its frames counted by decoding, and the container."""
    found = json.loads(
        _tool("ffprobe", "-count_frames", "-show_streams", "-show_format", "-of", "json", path)
    )
    return {s["codec_type"]: s for s in reversed(found["streams"])} | {"format": found["format"]}


def frame_times(path):
    entries = ("-select_streams", "v", "-show_entries", "frame=pts_time", "-of", "json")
    return [float(f["pts_time"]) for f in json.loads(_tool("ffprobe", *entries, path))["frames"]]


H264 = "-c:v libx264 -preset superfast -crf 14 -pix_fmt yuv420p -g 12 -bf 2"


def encode(path, options=H264, frames=FRAMES):
    """Encode the clip with these ffmpeg options, which may start with further inputs."""
    raw = b"".join(picture(index).tobytes() for index in range(frames))
    source = f"-f rawvideo -pix_fmt bgr24 -s {WIDTH}x{HEIGHT} -r {FPS} -i -"
    ffmpeg(*source.split(), *options.split(), f"file:{path}", input=raw)
    return path


def write_folder(folder, frames=FRAMES):
    folder.mkdir()
    for index in range(frames):
        (folder / f"{index}.png").write_bytes(cv2.imencode(".png", picture(index))[1])
    return folder


def read_rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def box_of(row):
    return tuple(float(row[name]) for name in "xywh")
