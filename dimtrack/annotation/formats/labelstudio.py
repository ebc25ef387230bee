"""A Label Studio task: frames from 1, boxes in percent, and enabled=false where a span ends."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import quote
from xml.sax.saxutils import quoteattr

from dimtrack.annotation.formats.json_stream import write_json
from dimtrack.annotation.labelled import Labelled
from dimtrack.boxes import check_box

_CONFIG = """<View>
  <Labels name="labels" toName="video" allowEmpty="true">
{labels}  </Labels>
  <Video name="video" value="$video" frameRate="{fps:.8g}"/>
  <VideoRectangle name="box" toName="video"/>
</View>
"""
PERCENT_DIGITS = 5


def config_path(path: Path) -> Path:
    """Where the labelling interface goes. A project shows only the labels that it lists."""
    return path.with_name(f"{path.stem}.config.xml")


def write(labelled: Labelled, path: Path) -> None:
    video = labelled.video
    labels = "".join(f"    <Label value={quoteattr(label)}/>\n" for label in labelled.classes)
    config_path(path).write_text(_CONFIG.format(labels=labels, fps=video.fps), "utf-8")
    regions = (
        {
            "id": f"track{id}",
            "type": "videorectangle",
            "from_name": "box",
            "to_name": "video",
            "value": {
                "framesCount": video.frames,
                "duration": video.frames / video.fps,
                "labels": [label],
                "sequence": _sequence(labelled, id),
            },
        }
        for id, label in labelled.labels.items()
        if next(labelled.boxes(id), None)
    )
    address = f"/data/local-files/?d={quote(video.path.name, errors='surrogateescape')}"
    task = {"data": {"video": address}, "annotations": iter([{"result": regions}])}
    write_json(path, iter([task]))


def _sequence(labelled: Labelled, id: int) -> Iterator[dict[str, Any]]:
    video = labelled.video
    for row, box, last in labelled.boxes(id):
        sides = zip(check_box(box, video.shape), video.size * 2, strict=True)
        x, y, width, height = (round(100 * side / full, PERCENT_DIGITS) for side, full in sides)
        yield {
            "frame": row.frame + 1,
            "enabled": not last,
            "rotation": 0,
            "x": x,
            "y": y,
            "width": width,
            "height": height,
            "time": round((row.frame + 1) / video.fps, 6),
        }
