"""The one place that reads text and YAML files, however their editors saved them."""

import codecs
import os
from pathlib import Path
from typing import Any

import yaml

from dimtrack.errors import InputError

MEGABYTE = 1_000_000
MAX_YAML_DEPTH = 32

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_Loader: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def read_text(path: str | os.PathLike[str], limit: int = MEGABYTE) -> str:
    """A file's text, with plain newlines and no byte-order mark. `limit` is in bytes."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {limit / MEGABYTE:g} MB")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: not {encoding.upper()} text; save the file as UTF-8"
        ) from None
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_yaml(path: str | os.PathLike[str], limit: int = MEGABYTE) -> Any:
    """The plain data in a YAML file."""
    return parse_yaml(read_text(path, limit), str(path))


def parse_yaml(text: str, name: str) -> Any:
    """Plain data from YAML text, refusing alias bombs, deep nesting and repeated keys."""
    try:
        _check_events(text, name)
        loader = _Loader(text)
        root = loader.get_single_node()
        if root is None:
            return None
        _check_keys(root, name)
        return loader.construct_document(root)
    except yaml.MarkedYAMLError as error:
        where = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{name}{where}: not valid YAML: {error.problem}") from None
    except InputError:
        raise
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"{name}: not valid YAML: {str(error).splitlines()[0]}") from None


def _check_events(text: str, name: str) -> None:
    """Count the values that aliases would expand to, before anything is built."""
    most = len(text) + 10_000
    count = 0
    sizes: dict[str | None, int] = {}
    opened: list[tuple[str | None, int]] = []
    for event in yaml.parse(text, Loader=_Loader):
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, count))
            sizes[event.anchor] = most + 1  # An alias inside its own anchor never ends.
            count += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, start = opened.pop()
            sizes[anchor] = count - start
        elif isinstance(event, yaml.AliasEvent):
            count += sizes.get(event.anchor, 1)
        elif isinstance(event, yaml.ScalarEvent):
            count += 1
        if count > most:
            raise InputError(f"{name}: its YAML aliases expand to over {most} values")
        if len(opened) > MAX_YAML_DEPTH:
            raise InputError(f"{name}: nested more than {MAX_YAML_DEPTH} levels deep")


def _check_keys(node: yaml.Node, name: str) -> None:
    """PyYAML would keep the last of two equal keys and drop the first without a word."""
    if isinstance(node, yaml.SequenceNode):
        for item in node.value:
            _check_keys(item, name)
    elif isinstance(node, yaml.MappingNode):
        seen = set()
        for key, value in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    line = key.start_mark.line + 1
                    raise InputError(f"{name}, line {line}: key {key.value!r} is given twice")
                seen.add(key.value)
            _check_keys(value, name)
