"""Each function prepares its data, warms up on a little of it, and returns the call to time."""

import ltdr_bridge as ltdr
from ltdr_bridge.simulation.designs import simulate

Z = ["z1", "z2"]


def cohort(design, n):
    return simulate(design, n, 0).observed


def warm(run, data):
    run(data.head(3000))
    return lambda: run(data)


def dr(design, n, options):
    settings = {"event": "event", "covariates": Z, "censoring": simulate(design, 1).censoring, "random_state": 0}
    return warm(lambda data: ltdr.fit(data, **settings, **options).survival(), cohort(design, n))


def lifelines_cox(design, n):
    from lifelines import CoxPHFitter

    return warm(lambda data: CoxPHFitter().fit(data, "exit", "event", entry_col="entry"), cohort(design, n))
