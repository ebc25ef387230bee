"""Compare-and-swap on an int64 array, by which threads share work without a lock."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from dimtrack.dim.compiler import kernel


def _swap(typing_context: Any, array: Any, index: Any, old: Any, new: Any) -> Any:
    """Whether array[index] was `old`, and so became `new`. It orders all memory accesses."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        outcome = builder.cmpxchg(builder.gep(data, values[1:2]), *values[2:], "seq_cst")
        return builder.extract_value(outcome, 1)

    return types.boolean(array, types.int64, types.int64, types.int64), build


swap: Any = intrinsic(_swap)


@kernel
def advance(array: np.ndarray, index: int, old: int, new: int) -> bool:
    """`swap`, for Python."""
    return 0 <= index < len(array) and swap(array, index, old, new)
