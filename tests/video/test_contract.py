"""One contract for every kind of source."""

import http.server
import threading
from contextlib import ExitStack
from functools import partial

import numpy as np
import pytest

import dimtrack
from dimtrack.boxes import iou
from dimtrack.errors import InputError
from dimtrack.video import open_source
from tests import clips
from tests.clips import FPS, FRAMES, number_in
from tests.streams import NetworkCamera
from tests.video import awkward, fake_camera

LIVE = ("rtsp", "mjpeg", "camera")
RECORDED = (*awkward.RECORDINGS, "web file")


@pytest.fixture(scope="module")
def made():
    return {}


@pytest.fixture
def address(kind, made, tmp_path_factory, monkeypatch):
    with ExitStack() as stack:
        if kind == "camera":
            fake_camera.plug_in(monkeypatch)
            yield 0
        elif kind in LIVE:
            yield stack.enter_context(NetworkCamera("rtsp" if kind == "rtsp" else "http")).url
        elif kind == "web file":
            folder = tmp_path_factory.mktemp("site")
            clips.encode(folder / "clip.mp4", f"{clips.H264} -movflags faststart")
            handler = partial(http.server.SimpleHTTPRequestHandler, directory=folder)
            server = stack.enter_context(http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler))
            threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
            stack.callback(server.shutdown)
            yield f"http://127.0.0.1:{server.server_port}/clip.mp4"
        else:
            if kind not in made:
                made[kind] = awkward.RECORDINGS[kind](tmp_path_factory.mktemp("clip"))
            yield made[kind]


def follow(images, first):
    tracker = dimtrack.Tracker()
    tracker.init(images[0], clips.true_box(first))
    for image in images[1:]:
        tracker.update(image)
        yield tracker.track.box


@pytest.mark.parametrize("kind", RECORDED + LIVE)
def test_frames_are_upright_bgr_in_order_and_give_the_clean_track(kind, address, caplog):
    with open_source(
        address, end=FRAMES if kind in LIVE else None, fps=FPS * ("folder" in kind)
    ) as source:
        frames = list(source)
    assert source.live == (kind in LIVE)
    assert source.size == ((193, 129) if kind == "odd size" else (clips.WIDTH, clips.HEIGHT))
    assert kind == "joined" or not caplog.records
    numbers = [number_in(frame.image) for frame in frames]
    # A stream may have sent frames before its first is decoded, and more before it is ended.
    offsets = {number - frame.index for number, frame in zip(numbers[:-1], frames, strict=False)}
    assert offsets == {numbers[0] - frames[0].index if source.live else 0}
    assert frames[-1].index == FRAMES - 1
    assert len(frames) + source.dropped == FRAMES
    assert np.all(np.diff([frame.time for frame in frames]) > 0)

    clean = [clips.picture(number) for number in numbers]
    if kind == "grey":
        clean = [np.dstack([np.uint8(image @ (0.114, 0.587, 0.299))] * 3) for image in clean]
    for frame, image in zip(frames, clean, strict=True):
        assert frame.image.dtype == np.uint8
        assert frame.image.flags.c_contiguous
        assert frame.image.shape == (source.size[1], source.size[0], 3)
        assert np.abs(frame.image[: clips.HEIGHT, : clips.WIDTH] - image.astype(int)).mean() < 4

    track = list(follow([frame.image for frame in frames], numbers[0]))
    assert min(map(iou, track, follow(clean, numbers[0]))) > 0.8
    if not source.live:
        assert min(map(iou, track, map(clips.true_box, numbers[1:]))) > 0.6


@pytest.mark.parametrize("kind", RECORDED)
def test_count_times_start_and_end_are_exact(kind, address, caplog):
    times = awkward.VARIABLE_TIMES if "variable" in kind else awkward.STEADY_TIMES
    for start, end in [
        (0, None),
        (0, 1),
        (1, 3),
        (11, 14),
        (12, 13),
        (23, 26),
        (35, 99),
        (39, None),
    ]:
        with open_source(address, start=start, end=end, fps=FPS) as source:
            frames = list(source)
            assert source.frame_count == (None if kind == "web file" else FRAMES)
        wanted = list(range(FRAMES)[start:end])
        assert [number_in(frame.image) for frame in frames] == wanted
        assert [frame.index for frame in frames] == wanted
        assert [frame.time for frame in frames] == pytest.approx(times[start:end], abs=1e-4)
    assert kind == "joined" or not caplog.records
    with pytest.raises(InputError, match=r"no frame 40|no readable frame"):
        open_source(address, start=FRAMES)
