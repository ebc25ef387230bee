"""The numbered clip in every awkward form, each made by ffmpeg or by hand, not by dimtrack."""

import struct

import cv2
import numpy as np

from tests import clips
from tests.clips import FPS, FRAMES, H264, encode, ffmpeg

# Frames 0 to 19 are 40 ms apart, and the rest 100 ms.
VARIABLE = "-vf settb=1/1000,setpts='if(lt(N,20),N*40,N*100-1140)' -vsync passthrough"
VARIABLE += " -enc_time_base 1/1000"
VARIABLE_TIMES = [n * 0.04 if n < 20 else n * 0.1 - 1.14 for n in range(FRAMES)]
STEADY_TIMES = [n / FPS for n in range(FRAMES)]
ONE = 1 << 16


def encoded(name, options=H264):
    return lambda folder: encode(folder / name, options)


def phone(stored_as, a, b, c, d):
    """Stored turned or mirrored, with the track header's matrix that a phone writes to undo it."""

    def make(folder):
        path = encode(folder / "phone.MOV", f"-vf {stored_as} {H264}")
        data = bytearray(path.read_bytes())
        struct.pack_into(
            ">5i", data, data.rindex(b"tkhd") + 44, a * ONE, b * ONE, 0, c * ONE, d * ONE
        )
        path.write_bytes(data)
        return path

    return make


def legacy_tags(folder):
    path = encode(folder / "tags.mp4", f"-metadata title=cafXYZ {H264}")
    path.write_bytes(path.read_bytes().replace(b"cafXYZ", "café ü".encode("cp1252")))
    return path


def wrong_count(folder):
    path = encode(folder / "count.avi", "-c:v mjpeg -q:v 2")
    data = bytearray(path.read_bytes())
    struct.pack_into("<I", data, data.index(b"avih") + 24, 7)
    struct.pack_into("<I", data, data.index(b"strh") + 40, 7)
    path.write_bytes(data)
    return path


def trimmed(folder):
    """Cut without encoding: the frames before the cut stay in the file, hidden by an edit list."""
    longer = encode(folder / "longer.mp4", f"-vf tpad=start=5 {H264}")
    ffmpeg("-ss", 5 / FPS, "-i", longer, "-c", "copy", folder / "trimmed.mp4")
    return folder / "trimmed.mp4"


def joined(folder):
    """Two recordings end to end, each with a clock of its own."""
    halves = ("trim=end_frame=24", "trim=start_frame=24,setpts=PTS-STARTPTS")
    data = [encode(folder / "half.ts", f"-vf {half} {H264}").read_bytes() for half in halves]
    (folder / "joined.ts").write_bytes(b"".join(data))
    return folder / "joined.ts"


def with_orientation(jpeg, orientation):
    exif = b"Exif\0\0MM\0*" + struct.pack(">IHHHIHHI", 8, 1, 0x112, 3, 1, orientation, 0, 0)
    return jpeg[:2] + b"\xff\xe1" + struct.pack(">H", len(exif) + 2) + exif + jpeg[2:]


def untidy_folder(folder):
    folder = folder / "кадры 猫"
    (folder / "thumbnails.jpg").mkdir(parents=True)
    for stray in ("Thumbs.db", "notes.txt", "._frame3.jpg", ".DS_Store"):
        (folder / stray).write_bytes(b"not a picture")
    for index in range(FRAMES):
        image, suffix = clips.picture(index), (".JPG", ".png", ".jpeg", ".BMP", ".Tif")[index % 5]
        if suffix == ".JPG":
            data = with_orientation(cv2.imencode(".jpg", np.rot90(image))[1].tobytes(), 6)
        else:
            data = cv2.imencode(suffix, image * np.uint16(257) if suffix == ".png" else image)[1]
        (folder / f"{'Frame' if index % 2 else 'frame'}{index}{suffix}").write_bytes(data)
    return folder


RECORDINGS = {
    "clean": encoded("clean.mp4"),
    "turned 90": phone("transpose=cclock", 0, 1, -1, 0),
    "turned 180": phone("hflip,vflip", -1, 0, 0, -1),
    "turned 270": phone("transpose=clock", 0, -1, 1, 0),
    "mirrored": phone("hflip", -1, 0, 0, 1),
    "variable rate": encoded("variable.mp4", f"{VARIABLE} {H264}"),
    "variable rate mkv": encoded("variable.mkv", f"{VARIABLE} {H264}"),
    "odd size": encoded("odd.mp4", f"-vf pad=193:129 {H264} -pix_fmt yuv444p"),
    "grey": encoded("grey.mkv", "-c:v ffv1 -pix_fmt gray"),
    "10-bit": encoded(
        "ten.mp4", "-c:v libx265 -preset ultrafast -crf 12 -g 12 -pix_fmt yuv420p10le"
    ),
    "bt709 full range": encoded(
        "709.mp4",
        f"-vf scale=out_color_matrix=bt709:out_range=pc {H264} -colorspace 1 -color_range 2",
    ),
    "wrong count": wrong_count,
    "tags not in UTF-8": legacy_tags,
    "odd name": encoded("vidéo 猫 a:b %03d.mp4"),
    "edit list": trimmed,
    "open gop": encoded("open.mp4", f"{H264} -x264-params open-gop=1"),
    "transport stream": encoded("late.ts", f"{H264} -output_ts_offset 100"),
    "joined": joined,
    "reordered avi": encoded("reordered.avi"),
    "bare h264": encoded("bare.h264"),
    "webm": encoded("vp8.webm", "-c:v libvpx -b:v 1M -g 12 -deadline realtime"),
    "longer sound": encoded("sound.mkv", f"-f lavfi -i sine=d=3 {H264} -c:a flac"),
    "folder": lambda folder: clips.write_folder(folder / "0001"),
    "untidy folder": untidy_folder,
}
