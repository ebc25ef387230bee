"""COCO instances: pixels from 0, image, category and annotation ids from 1."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dimtrack.annotation.formats.json_stream import write_json
from dimtrack.annotation.labelled import Labelled, frame_name
from dimtrack.tracking.track import Status


def write(labelled: Labelled, path: Path) -> None:
    size = dict(zip(("width", "height"), labelled.video.size, strict=True))
    images = (
        {"id": index + 1, "file_name": f"{frame_name(index)}.jpg", "frame_id": index} | size
        for index, _ in labelled.rows.times()
    )
    categories = [
        {"id": number + 1, "name": label, "supercategory": ""}
        for label, number in labelled.classes.items()
    ]
    content = {
        "info": {"description": labelled.video.path.name},
        "licenses": [],
        "categories": categories,
        "images": images,
        "annotations": _annotations(labelled),
    }
    write_json(path, content)


def _annotations(labelled: Labelled) -> Iterator[dict[str, Any]]:
    classes = labelled.classes
    boxes = ((row, row.box) for row in labelled.rows.by_frame() if row.box)
    for number, (row, box) in enumerate(boxes, 1):
        yield {
            "id": number,
            "image_id": row.frame + 1,
            "category_id": classes[labelled.labels[row.id]] + 1,
            "bbox": box,
            "area": round(box.w * box.h, 4),
            "segmentation": [],
            "iscrowd": 0,
            # COCO has no track id. This is where CVAT and Datumaro keep one.
            "attributes": {"track_id": row.id, "occluded": row.status is Status.OCCLUDED},
        }
