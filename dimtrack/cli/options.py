"""Flags that several commands share."""

import argparse

from dimtrack.boxes import Box, parse_box
from dimtrack.errors import InputError


def box_argument(text: str) -> Box:
    try:
        return parse_box(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def add_device(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--device",
        type=str.lower,
        choices=("auto", "cpu", "cuda"),
        default="auto",
        help="where DIM runs; auto takes a GPU that works, and otherwise the CPU (default: auto)",
    )


def add_tracker_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config",
        default="default",
        metavar="PRESET|FILE",
        help="fast, default, accurate or a YAML file (default: default)",
    )
    add_device(parser)
