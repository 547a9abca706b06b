"""A result as CSV: a row per station, base first."""

from typing import BinaryIO

import numpy as np

from jaxmodal._result import Expansion

HOLDS_BATCHES = False


def write(result: Expansion, file: BinaryIO) -> None:
    file.write(as_text(result).encode())


def as_text(result: Expansion) -> str:
    """`height,mode_1,mode_1_std,...` to ten digits. A method without `std` has no such columns."""
    columns = {"height": result.heights}
    for index, number in enumerate(result.mode_numbers):
        columns[f"mode_{number}"] = result.mean[:, index]
        if result.std is not None:
            columns[f"mode_{number}_std"] = result.std[:, index]
    values = np.column_stack(list(columns.values())) + 0.0  # turns -0 into 0
    rows = (",".join(f"{value:.10g}" for value in row) for row in values.tolist())
    return "\n".join([",".join(columns), *rows]) + "\n"
