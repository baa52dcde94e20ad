"""The models that --treatment-model can name."""

from __future__ import annotations

from typing import Any

from ..errors import BackendError


def classifier(name: str) -> Any:
    """The leaves are large and the steps small, since a chance near 0 or 1 becomes a huge weight."""
    if name == "logistic":
        return name
    try:
        from sklearn.ensemble import GradientBoostingClassifier, RandomForestClassifier
    except ImportError:
        raise BackendError(f"--treatment-model {name} needs scikit-learn: pip install scikit-learn") from None
    if name == "forest":
        return RandomForestClassifier(n_estimators=200, min_samples_leaf=25)
    return GradientBoostingClassifier(n_estimators=100, learning_rate=0.05, max_depth=2, min_samples_leaf=25)
