"""The eight methods that we ship, with the models and the assumptions of each."""

from functools import partial

from ..nuisance.plan import ENOUGH_REACH
from . import paper, product_limit
from .doubly_robust import DoublyRobust
from .method import Caveat, Method, Standardiser, register
from .treatment import Standardised, weighted_product_limit

SHORT_FOLLOW_UP = Caveat(
    lambda censoring, reach: reach < ENOUGH_REACH,
    "Follow-up is too short for {methods}: it could have seen only {reach:.0%} of the events, and these methods "
    'assume that it can see all. They may be badly biased; use methods="dr".',
)
_AFTER_ENTRY = Caveat(
    lambda censoring, reach: censoring == "after_entry",
    "{methods} is biased when censoring can only come after entry, because the time of censoring then depends on the "
    'time of entry. Use methods="dr".',
)
_BEFORE_ENTRY = Caveat(
    lambda censoring, reach: censoring == "before_entry",
    "With censoring before entry, the event model protects {methods} from bias only if being censored is unrelated "
    'to the time of exit, given the covariates. That is rare; use methods="dr".',
)
_EXTENDED = ("causes", "sample_weight", "cluster", "sample_strata", "population")
_AUGMENTED = Standardiser(Standardised, "own")
_WEIGHTED = Standardiser(partial(weighted_product_limit, with_entry=True), "equal")
_AS_SEEN = Standardiser(partial(weighted_product_limit, with_entry=False), None)
_REGRESSION = (SHORT_FOLLOW_UP, _BEFORE_ENTRY)

BUILT_IN = tuple(
    register(method).name
    for method in (
        Method("dr", DoublyRobust, ("event", "entry"), extensions=_EXTENDED, standardise=_AUGMENTED),
        Method("dr_published", paper.PublishedDoublyRobust, ("event", "entry"), published=True, caveats=_REGRESSION),
        Method("ipw_q", paper.inverse_weighted, ("entry",), published=True, caveats=(SHORT_FOLLOW_UP,)),
        Method("reg_t1", paper.first_regression, ("event",), published=True, caveats=_REGRESSION),
        Method("reg_t2", paper.second_regression, ("event",), published=True, caveats=_REGRESSION),
        Method("cw", paper.entry_weighted, ("entry",), published=True, uses_censoring=False, caveats=(_AFTER_ENTRY,)),
        Method("product_limit", product_limit.with_entry, extensions=_EXTENDED, standardise=_WEIGHTED),
        Method("naive", product_limit.without_entry, extensions=_EXTENDED, standardise=_AS_SEEN),
    )
)
