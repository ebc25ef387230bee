"""The file formats: one module each, with `read` for keyframes and `write` for exports."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from dimtrack.annotation.formats import coco, cvat, labelstudio, mot, records, yaml_keys, yolo
from dimtrack.annotation.keyframes import MAX_FILE, Keyframes
from dimtrack.annotation.labelled import Labelled
from dimtrack.errors import InputError, suggest
from dimtrack.text import read_text
from dimtrack.video.records import JSON_SUFFIXES


class Format(NamedTuple):
    write: Callable[[Labelled, Path], None]
    suffixes: tuple[str, ...]  # the first is the usual one; a folder has ""
    companion: Callable[[Path], Path] | None = None  # the second file that `write` makes


FORMATS = {
    "csv": Format(records.write, (".csv",)),
    "jsonl": Format(records.write, JSON_SUFFIXES),
    "mot": Format(mot.write, (".txt",), mot.labels_path),
    "cvat": Format(cvat.write, (".xml",)),
    "coco": Format(coco.write, (".json",)),
    "yolo": Format(yolo.write, ("",)),
    "labelstudio": Format(labelstudio.write, (".json",), labelstudio.config_path),
}


def find_format(name: str) -> str:
    """The key in FORMATS for a name such as "Label Studio" or "JSON Lines"."""
    key = re.sub(r"[\s_-]", "", name.lower()).replace("jsonlines", "jsonl")
    if key not in FORMATS:
        raise InputError(f"unknown format {name!r:.40}; {suggest(key, FORMATS)}")
    return key


def choose_format(out: Path, name: str | None) -> str:
    """The format that was named, or else the one that the output's extension stands for."""
    fitting = [key for key, form in FORMATS.items() if out.suffix.lower() in form.suffixes]
    if name is None:
        if not (out.suffix and fitting):
            raise InputError(f"cannot tell the format of {out}: give one of {', '.join(FORMATS)}")
        return fitting[0]
    key = find_format(name)
    # RecordWriter goes by the extension; for the rest it would only mislead.
    if key not in fitting and (key in ("csv", "jsonl") or (key == "yolo" and fitting)):
        kind = f"a name that ends in {FORMATS[key].suffixes[0]}" if key != "yolo" else "a folder"
        raise InputError(f"the {key} format needs {kind}, not {out}")
    return key


def read_keyframes(path: Path) -> Keyframes:
    """Read YAML or JSON by the extension, and CVAT, MOT, JSON Lines or CSV by the content."""
    suffix = path.suffix.lower()
    if suffix in (".yaml", ".yml", ".json"):
        keyframes = yaml_keys.read(path)
    elif suffix == ".xml":
        keyframes = cvat.read(path)
    elif suffix in (".xlsx", ".xls", ".ods", ".zip"):
        raise InputError(f"{path} is not text: unpack it, or save it as CSV")
    elif suffix in JSON_SUFFIXES:
        keyframes = records.read_json_lines(read_text(path, MAX_FILE), path)
    else:
        text = read_text(path, MAX_FILE)
        keyframes = (mot.read if mot.recognise(text, path) else records.read_csv)(text, path)
    if not any(mark.box for marks in keyframes.marks.values() for mark in marks.values()):
        raise InputError(f"{path} holds no box")
    return keyframes
