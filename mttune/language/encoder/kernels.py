"""The steps of a transformer layer that lie between its matrix products, each in one pass over its input."""

import numpy as np

from mttune.support.arrays import Singles
from mttune.support.jit import FastKernel


@FastKernel
def add_and_normalise(
    rows: Singles, bias: Singles, residual: Singles, scale: Singles, shift: Singles, epsilon: float
) -> None:
    """Layer normalisation of `rows + bias + residual`, in place."""
    width = rows.shape[1]
    for index in range(len(rows)):
        row, other, total, squares = rows[index], residual[index], np.float32(0), np.float32(0)
        for column in range(width):
            row[column] += bias[column] + other[column]
            total += row[column]
        mean = np.float32(total / width)
        for column in range(width):
            squares += (row[column] - mean) * (row[column] - mean)
        factor = np.float32(1 / np.sqrt(squares / width + epsilon))
        for column in range(width):
            row[column] = (row[column] - mean) * factor * scale[column] + shift[column]


@FastKernel
def gelu(rows: Singles, bias: Singles) -> None:
    """Of `rows + bias`, in place. The error function is Abramowitz and Stegun's 7.1.28, which needs no exponential."""
    single = np.float32
    for index in range(len(rows)):
        row = rows[index]
        for column in range(len(row)):
            x = row[column] + bias[column]
            z = min(abs(x) * single(0.70710678), single(6))
            base = single(0.0001520143) + z * (single(0.0002765672) + z * single(0.0000430638))
            base = single(1) + z * (
                single(0.0705230784) + z * (single(0.0422820123) + z * (single(0.0092705272) + z * base))
            )
            base *= base
            base *= base
            base *= base
            row[column] = max(x, single(0)) - abs(x) * single(0.5) / (base * base)
