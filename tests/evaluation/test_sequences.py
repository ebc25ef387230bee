import numpy as np
import pytest

from dimtrack.errors import InputError
from dimtrack.evaluation.sequences import find_labels, load_sequence
from dimtrack.video import write_image
from tests import clips
from tests.evaluation.folders import boxes, write_otb, write_pictures, write_truth, write_vot


def names(root, only=()):
    return [label.name for label in find_labels(root, only)]


def load(folder, limit=None):
    (label,) = find_labels(folder)
    return load_sequence(label, limit)


def test_every_layout_gives_the_same_boxes(tmp_path):
    write_otb(tmp_path / "otb")
    write_vot(tmp_path / "vot/sequences/ball")
    write_pictures(tmp_path / "flat", 6)
    write_truth(tmp_path / "flat/groundtruth.txt", boxes(6))
    write_truth(tmp_path / "__MACOSX/otb/groundtruth.txt", boxes(6))
    sequences = [load_sequence(label) for label in find_labels(tmp_path)]
    assert {s.name: s.frames.name for s in sequences} == {
        "flat": "flat",
        "otb": "img",
        "vot/sequences/ball": "color",
    }
    assert all(s.start == 0 and (s.truth == boxes(6)).all() for s in sequences)


def test_a_video_is_preferred_to_its_preview(tmp_path):
    write_pictures(tmp_path / "source", 6)
    write_pictures(tmp_path / "clip", 1)
    write_truth(tmp_path / "clip/groundtruth.txt", boxes(6))
    clips.ffmpeg("-i", tmp_path / "source/%d.bmp", tmp_path / "clip/Run.MP4")
    assert load(tmp_path / "clip").frames.name == "Run.MP4"


def test_two_targets_are_two_sequences_unless_one_is_empty(tmp_path):
    for folder, counts in {"Jogging": (3, 3), "Human4": (0, 3)}.items():
        for number, count in enumerate(counts, start=1):
            write_truth(tmp_path / folder / f"groundtruth_rect.{number}.txt", boxes(count))
    assert names(tmp_path) == ["Human4", "Jogging.1", "Jogging.2"]
    assert names(tmp_path, ["jogging"]) == ["Jogging.1", "Jogging.2"]
    assert names(tmp_path, ["Jogging.2"]) == ["Jogging.2"]
    with pytest.raises(InputError, match="did you mean 'Human4'"):
        names(tmp_path, ["Human5"])


@pytest.mark.parametrize(
    ("name", "pictures", "labelled", "start", "warned"),
    [
        ("David", 770, 471, 299, False),
        ("David", 471, 471, 0, False),
        ("Football1", 81, 74, 0, False),
        ("Mine", 9, 5, 0, True),
    ],
)
def test_spare_pictures(tmp_path, caplog, name, pictures, labelled, start, warned):
    write_truth(tmp_path / name / "groundtruth_rect.txt", boxes(labelled))
    for index in range(pictures):
        write_image(tmp_path / name / f"{index:04}.bmp", np.zeros((1, 1, 3), np.uint8))
    sequence = load(tmp_path / name)
    assert (sequence.start, len(sequence.truth), bool(caplog.text)) == (start, labelled, warned)


def test_a_sequence_starts_where_its_target_is_first_in_view(tmp_path):
    write_pictures(tmp_path, 6)
    write_truth(tmp_path / "groundtruth.txt", [[np.nan] * 4] * 2 + list(boxes(6)[2:]))
    sequence = load(tmp_path, limit=3)
    assert (sequence.start, sequence.truth.tolist()) == (2, boxes(6)[2:5].tolist())


@pytest.mark.parametrize(
    ("pictures", "truth", "message"),
    [
        (2, boxes(3), "has 3 boxes, but .* has 2 frames"),
        (0, boxes(3), "has no frames"),
        (2, np.zeros((2, 4)), "no frame in which the target is in view"),
        (2, [], "holds no sequence"),
    ],
)
def test_an_unusable_sequence_is_named(tmp_path, pictures, truth, message):
    write_pictures(tmp_path, pictures)
    write_truth(tmp_path / "groundtruth.txt", truth)
    with pytest.raises(InputError, match=message):
        load(tmp_path)
