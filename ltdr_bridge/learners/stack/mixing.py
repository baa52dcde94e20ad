"""The weights of a stack's learners."""

import numpy as np

from ...support.arrays import Floats


def best_mix(lived: Floats, at_event: Floats, event_weights: Floats) -> tuple[Floats, Floats]:
    """The convex weights with the least loss; and the loss of each learner alone, followed by that of the mix.

    `lived` is each learner's weighted total, and `at_event` is (events, learners). Both losses are per event.
    """
    from scipy.optimize import minimize

    size, total = len(lived), event_weights.sum()
    lived, shares = lived / total, event_weights / total

    def loss(mix: Floats) -> tuple[float, Floats]:
        hazard = np.clip(at_event @ mix, 1e-300, 700)
        return float(lived @ mix - shares @ np.log(-np.expm1(-hazard))), lived - (shares / np.expm1(hazard)) @ at_event

    alone = np.array([loss(mix)[0] for mix in np.eye(size)])
    # A learner that explodes for somebody has a huge slope, which the optimiser takes better in units of its own.
    unit = np.minimum(1, 2 * lived.min() / lived) if lived.min() > 0 else np.ones(size)

    def scaled(amounts: Floats) -> tuple[float, Floats]:
        value, slope = loss(amounts * unit)
        return value, slope * unit

    adds_up = {"type": "eq", "fun": lambda amounts: amounts @ unit - 1, "jac": lambda _: unit}
    start, bounds = np.full(size, 1 / unit.sum()), [(0, None)] * size
    found = minimize(scaled, start, jac=True, method="SLSQP", bounds=bounds, constraints=adds_up, tol=1e-11).x
    mix = np.where(found > 1e-4, found * unit, 0)
    mix = mix / mix.sum() if mix.sum() > 0 and loss(mix / mix.sum())[0] <= alone.min() else np.eye(size)[alone.argmin()]
    return mix, np.append(alone, loss(mix)[0])
