"""The plane sizes that every solver transforms quickly."""

from functools import cache

RADICES = (2, 3, 4, 5, 6, 7, 8, 9)
MIN_HEIGHT = 8
WIDTH_STEP = 16


@cache
def radices(length: int) -> tuple[int, ...]:
    """The fewest radices whose product is `length`, or none if there are no such."""
    if length in RADICES:
        return (length,)
    splits = [
        (radix, *rest)
        for radix in RADICES
        if length % radix == 0 and (rest := radices(length // radix))
    ]
    return min(splits, key=lambda split: (len(split), sum(split)), default=())


def fast_shape(height: int, width: int) -> tuple[int, int]:
    """The smallest height and width, at least these, that the solvers take."""
    height = max(height, MIN_HEIGHT)
    width = max(1, -(-width // WIDTH_STEP)) * WIDTH_STEP
    while not radices(height):
        height += 1
    while not radices(width):
        width += WIDTH_STEP
    return height, width
