"""Each cause's share in a subject's terms.

N falls over a cell by the subject's own jump, if their event lies in it, and by a rest that the model
predicts. The first belongs to the subject's own cause, and the second to all the causes in proportion to
their hazards. That gives N_j of docs/methods.md, and N and the N_j add up to W.
"""

from typing import NamedTuple

import numpy as np

from ..support.arrays import Floats, Ints, kernel


class OwnEvents(NamedTuple):
    cell: Ints
    cause: Ints  # -1 for a censored subject
    jump: Floats


@kernel
def with_incidence(numerators: Floats, weights: Floats, surviving: Floats, own: OwnEvents) -> Floats:
    """N and then each N_j, as (subjects, 1 + causes, cells). `surviving` is (causes, subjects or 1, cells)."""
    n, size = numerators.shape
    result, per_hazard = np.empty((n, 1 + len(surviving), size)), np.empty(size)
    for i in range(n):
        row = min(i, surviving.shape[1] - 1)
        for c in range(size):
            result[i, 0, c], per_hazard[c] = numerators[i, c], 0.0
        for j in range(len(surviving)):
            for c in range(size):
                per_hazard[c] += 1 - surviving[j, row, c]
        for c in range(size):
            rest = (numerators[i, c - 1] if c else weights[i]) - numerators[i, c] - own.jump[i] * (c == own.cell[i])
            per_hazard[c] = rest / per_hazard[c] if per_hazard[c] > 0 else 0.0
        for j in range(len(surviving)):
            total, own_cell = 0.0, own.cell[i] if own.cause[i] == j else -1
            for c in range(size):
                total += per_hazard[c] * (1 - surviving[j, row, c]) + own.jump[i] * (c == own_cell)
                result[i, 1 + j, c] = total
    return result
