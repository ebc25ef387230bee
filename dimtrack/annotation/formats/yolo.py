"""A YOLO data set as Ultralytics lays it out: classes from 0, centres and sizes in 0..1."""

from pathlib import Path

import yaml

from dimtrack.annotation.labelled import Labelled, frame_name
from dimtrack.boxes import centre, check_box
from dimtrack.video import open_source, write_image

# What a folder may hold and still be replaced. Ultralytics adds the cache when it trains.
OWN_FILES = r"data\.yaml|(images|labels)(/train(\.cache|/frame_\d+\.(jpg|txt))?)?"


def write(labelled: Labelled, path: Path) -> None:
    video, classes = labelled.video, labelled.classes
    images, labels = path / "images" / "train", path / "labels" / "train"
    images.mkdir(parents=True)
    labels.mkdir(parents=True)
    with open_source(video.path) as source:
        for frame in source:
            write_image(images / f"{frame_name(frame.index)}.jpg", frame.image)
    width, height = video.size
    for index, _, rows in labelled.frames():
        with (labels / f"{frame_name(index)}.txt").open("w", newline="\n") as file:
            for row in rows:
                if row.box:
                    box = check_box(row.box, video.shape)
                    x, y = centre(box)
                    file.write(
                        f"{classes[labelled.labels[row.id]]} {x / width:.6f} {y / height:.6f} "
                        f"{box.w / width:.6f} {box.h / height:.6f}\n"
                    )
    # Trainers insist on a val entry. Frames of one clip are too alike to make a fair split.
    lines = ["train: images/train\n", "val: images/train\n", "names:\n"]
    # Names are always quoted: YAML readers differ on which bare words are text.
    lines += (
        f"  {number}: " + yaml.safe_dump(label, default_style='"', allow_unicode=True, width=10**6)
        for label, number in classes.items()
    )
    (path / "data.yaml").write_text("".join(lines), "utf-8", newline="\n")
