import json
import struct
import zipfile
from pathlib import Path

import cv2
import numpy as np
import pytest

from dimtrack import Landmark, LandmarkFollower, teach
from dimtrack.boxes import iou
from dimtrack.errors import InputError
from tests.robot.scenes import TAUGHT, scene, sign, taught

VERSION_1 = Path(__file__).with_name("version1.landmark")


def test_a_version_1_file_opens_whole_and_is_found():
    landmark = Landmark.load(VERSION_1)
    assert (landmark.name, landmark.width_m) == ("dock", 0.4)
    assert [view.box for view in landmark._views] == [(32, 24, 32, 24)]
    assert len(landmark._distractors) == 1
    box = 200, 40, 48, 36
    (found,) = LandmarkFollower([landmark], effort=np.inf).update(scene((sign("XH"), box)))
    assert iou(found.box, box) > 0.8


def test_saving_and_loading_changes_nothing(tmp_path):
    frame = scene((sign("XH"), TAUGHT), (sign("ZH"), (4, 160, 96, 72)))
    before = teach(frame, TAUGHT, 'Tür "1"/..', width_m=0.4)
    before.save(tmp_path / "a.landmark")
    after = Landmark.load(tmp_path / "a.landmark")
    assert (after.name, after.width_m) == (before.name, 0.4)
    assert after._distractors
    pairs = zip(before._views + before._distractors, after._views + after._distractors, strict=True)
    for a, b in pairs:
        assert np.array_equal(a.picture, b.picture)
        assert a[1:] == b[1:]
    assert [path.name for path in tmp_path.iterdir()] == ["a.landmark"]


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "a.landmark"
    path.write_bytes(b"old")
    monkeypatch.setattr(zipfile.ZipFile, "writestr", full_disk)
    with pytest.raises(InputError, match="No space"):
        taught().save(path)
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"old"]


def test_a_plain_picture_is_a_landmark_named_after_its_file(tmp_path):
    cv2.imwrite(str(tmp_path / "gate.PNG"), cv2.resize(sign("XH"), (1200, 900)))
    follower, box = LandmarkFollower([tmp_path / "gate.PNG"], effort=np.inf), (30, 150, 56, 42)
    (found,) = follower.update(scene((sign("XH"), box)))
    assert found.label == "gate"
    assert iou(found.box, box) > 0.8
    assert follower.update(scene()) == []


def rewritten(path, change, picture=lambda data: data):
    with zipfile.ZipFile(VERSION_1) as old, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            data = old.read(name)
            is_index = name.endswith(".json")
            new.writestr(name, json.dumps(json.loads(data) | change) if is_index else picture(data))
    return path


def view(**change):
    return {"views": [{"picture": "views/0.png", "box": [1, 1, 20, 20], "zoom": 1} | change]}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 2}, "version is 2"),
        ({"format": "other"}, "damaged"),
        ({"name": ""}, "name is 1 to 100"),
        ({"width_m": -1}, "metres above 0"),
        ({"views": []}, "1 to 6 views"),
        ({"views": 3}, "damaged"),
        (view(picture="missing.png"), "damaged"),
        (view(zoom=0), "damaged"),
        (view(box=[900, 900, 20, 20]), "wholly outside"),
        (view(box=[0, 0, 1e9, 20]), "damaged"),
    ],
)
def test_a_bad_index_is_refused(tmp_path, change, cause):
    with pytest.raises(InputError, match=f"bad.landmark.*{cause}"):
        Landmark.load(rewritten(tmp_path / "bad.landmark", change))


@pytest.mark.parametrize(
    ("picture", "cause"),
    [
        (lambda data: data[:16] + struct.pack(">II", 30_000, 30_000) + data[24:], "2048 px"),
        (lambda data: data + bytes(8_000_000), "over the limit"),
    ],
)
def test_a_picture_past_the_limits_is_refused(tmp_path, picture, cause):
    with pytest.raises(InputError, match=cause):
        Landmark.load(rewritten(tmp_path / "big.landmark", {}, picture))


@pytest.mark.parametrize("length", [0, 100, -30])
def test_a_cut_file_is_refused(tmp_path, length):
    (tmp_path / "cut.landmark").write_bytes(VERSION_1.read_bytes()[:length])
    with pytest.raises(InputError, match="damaged"):
        Landmark.load(tmp_path / "cut.landmark")
