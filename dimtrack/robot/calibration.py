"""Calibration files: ROS's YAML, a printed CameraInfo, and OpenCV's YAML, XML and JSON."""

import os
import re
from typing import Any, NamedTuple
from xml.etree import ElementTree

from dimtrack.errors import InputError
from dimtrack.text import parse_yaml, read_text

# Keys are compared in lower case, without underscores, hyphens and spaces.
MATRIX_KEYS = ("cameramatrix", "k", "mtx", "intrinsicmatrix")
DISTORTION_KEYS = ("distortioncoefficients", "d", "distcoeffs", "distcoeff", "dist", "distortion")


class Calibration(NamedTuple):
    """As the file has it; Camera checks the values."""

    matrix: Any
    distortion: Any
    size: Any
    model: str


def read_calibration(path: str | os.PathLike[str]) -> Calibration:
    text, name = read_text(path).strip("\n"), str(path)
    data = _parse_xml(text, name) if text.lstrip().startswith("<") else _parse_yaml(text, name)
    entries = _by_key(data)
    matrix, distortion = (
        next((entries[key] for key in keys if key in entries), None)
        for keys in (MATRIX_KEYS, DISTORTION_KEYS)
    )
    if matrix is None:
        raise InputError(f"{path} has no camera_matrix: it is not a ROS or OpenCV calibration")
    if distortion is None:  # A misspelt key must not pass for a perfect lens.
        raise InputError(f"{path} has no distortion_coefficients: write [] if the lens has none")
    width, height = (entries.get(f"image{side}", entries.get(side)) for side in ("width", "height"))
    if (width is None) != (height is None):
        raise InputError(f"{path} must have both image_width and image_height, or neither")
    model = str(entries.get("distortionmodel") or "plumb_bob").strip().lower()
    if model == "fisheye" or str(entries.get("fisheyemodel")).lower() in ("1", "true"):
        model = "equidistant"
    size = None if width is None else (width, height)
    return Calibration(_values(matrix), _values(distortion), size, model)


def _by_key(data: Any) -> dict[str, Any]:
    items = data.items() if isinstance(data, dict) else ()
    return {re.sub(r"[-_ ]", "", str(key).lower()): value for key, value in items}


def _values(entry: Any) -> Any:
    """A matrix is a list, or has its list under `data`."""
    values = _by_key(entry).get("data") if isinstance(entry, dict) else entry
    return values.split() if isinstance(values, str) else values


def _parse_yaml(text: str, name: str) -> Any:
    """OpenCV's first line and matrix tags are not YAML, and `ros2 topic echo` ends with ---."""
    text = re.sub(r"^%YAML.*|!!opencv-[\w-]+|^---\s*\Z", "", text, flags=re.MULTILINE)
    return parse_yaml(text.replace("\t", "  "), name)


def _parse_xml(text: str, name: str) -> dict[str, Any]:
    if "<!DOCTYPE" in text:  # Its entities could expand without limit.
        raise InputError(f"{name}: a calibration has no DOCTYPE")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f"{name}: not valid XML: {error}") from None
    return {node.tag: node.findtext("data", node.text or "").strip() for node in root}
