import av
import numpy as np
import pytest

from dimtrack.video import open_source
from dimtrack.video.writer import VideoWriter
from tests import clips
from tests.clips import FPS, FRAMES, H264, encode, ffprobe, frame_times, number_in
from tests.video import awkward

BEEP_SECONDS = 1.0
BEEP = f"-f lavfi -i aevalsrc='sin(3000*t)*gte(t,{BEEP_SECONDS})':d={FRAMES / FPS}"


def copy(path, **span):
    saved = path.parent / "saved 猫.mp4"
    with open_source(path, **span) as source, VideoWriter(saved, source) as writer:
        for frame in source:
            writer.write(frame.image, frame)
        writer.close(source_ended="end" not in span)
    return saved


def pictures(path, shape=(clips.HEIGHT, clips.WIDTH, 3)):
    raw = clips.ffmpeg(
        "-i", path, "-vsync", "passthrough", "-f", "rawvideo", "-pix_fmt", "bgr24", "-"
    )
    return np.frombuffer(raw, np.uint8).reshape(-1, *shape)


def beep_time(path):
    """When the sound first gets loud, in seconds after the first frame."""
    with av.open(str(path)) as container:
        for block in container.decode(audio=0):
            samples = np.abs(block.to_ndarray()[0].astype(float))
            loud = samples > (0.3 if block.format.name.startswith("flt") else 10_000)
            if loud.any():
                return block.time + loud.argmax() / block.sample_rate - frame_times(path)[0]


@pytest.mark.parametrize(
    "kind", ["clean", "turned 90", "variable rate", "10-bit", "bare h264", "bt709 full range"]
)
def test_saved_video_is_upright_browser_h264_with_the_sources_timing(tmp_path, kind):
    saved = copy(awkward.RECORDINGS[kind](tmp_path))
    video = ffprobe(saved)["video"]
    assert (video["codec_name"], video["pix_fmt"]) == ("h264", "yuv420p")
    assert "side_data_list" not in video
    assert video["nb_frames"] == video["nb_read_frames"] == str(FRAMES)
    times = awkward.VARIABLE_TIMES if "variable" in kind else awkward.STEADY_TIMES
    assert frame_times(saved) == pytest.approx(times, abs=1e-4)
    assert float(video["duration"]) == pytest.approx(
        times[-1] + 0.04, abs=0.061 * ("var" in kind) + 1e-3
    )
    for index, image in enumerate(pictures(saved)):
        assert np.abs(image - clips.picture(index).astype(int)).mean() < 5
    data = saved.read_bytes()
    assert data.index(b"moov") < data.index(b"mdat")
    assert not list(tmp_path.glob(".*"))


def test_odd_sides_are_padded_not_cropped_and_pixels_keep_their_shape(tmp_path):
    path = encode(tmp_path / "odd.mkv", "-vf pad=193:129,setsar=4/3 -c:v ffv1")
    video = ffprobe(copy(path))["video"]
    assert (video["width"], video["height"], video["sample_aspect_ratio"]) == (194, 130, "4:3")


@pytest.mark.parametrize(
    ("name", "codec"),
    [
        ("a.mp4", "aac"),
        ("a.mkv", "libopus"),
        ("a.mov", "pcm_s16le"),
        ("a.ts", "aac"),
        ("a.mkv", "mp3"),
    ],
)
def test_sound_is_kept_and_stays_in_step(tmp_path, name, codec):
    path = encode(tmp_path / name, f"{BEEP} {H264} -c:a {codec}")
    for span in ({}, {"start": 15, "end": 35}):
        saved = copy(path, **span)
        numbers = range(span.get("start", 0), span.get("end", FRAMES))
        found = ffprobe(saved)
        assert list(map(number_in, pictures(saved))) == list(numbers)
        assert found["audio"]["codec_name"] in ("aac", "mp3")
        assert float(found["video"]["duration"]) == pytest.approx(len(numbers) / FPS, abs=0.002)
        assert float(found["audio"]["duration"]) == pytest.approx(len(numbers) / FPS, abs=0.06)
        assert beep_time(saved) == pytest.approx(beep_time(path) - numbers[0] / FPS, abs=0.005)


def test_aac_is_copied_bit_for_bit_even_past_the_last_frame(tmp_path):
    path = encode(tmp_path / "long.mp4", f"-f lavfi -i sine=d=3 {H264} -c:a aac")
    sums = [
        clips.ffmpeg("-i", p, "-vn", "-c", "copy", "-f", "md5", "-") for p in (path, copy(path))
    ]
    assert sums[0] == sums[1]
