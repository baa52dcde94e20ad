"""Random streams that depend on the seed and the purpose alone, never on who runs them or when."""

import numpy as np

_PURPOSES = (
    "folds",
    "models",
    "imputation",
    "bootstrap",
    "bands",
    "diagnostics",
    "groups",
    "study",
    "checks",
    "missing",
)


def stream(seed: int, purpose: str, *index: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_PURPOSES.index(purpose), *index)))


def child_seed(seed: int, purpose: str, *index: int) -> int:
    return int(stream(seed, purpose, *index).integers(2**31))
