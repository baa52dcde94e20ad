"""The studies of the paper's four tables, and those of the designs beyond it."""

from .study import Arm, Study

_SINGLE = ("ipw_q", "reg_t1", "reg_t2")
_BEYOND = ("whole_units", "short_follow_up", "informative_dropout", "early_dropout")


def _paper(design: str, forests: bool) -> Study:
    arms = [
        Arm(design, "cox1", "cox1", ("dr_published", *_SINGLE, "product_limit", "naive")),
        Arm(design, "cox1", "cox2", ("dr_published",)),
        Arm(design, "cox2", "cox1", ("dr_published",)),
        Arm(design, "cox2", "cox2", ("dr_published", *_SINGLE)),
    ]
    if forests:  # the paper cross-fits only the doubly robust estimator
        arms.append(Arm(design, "paper_forest", "paper_forest", ("dr_published",)))
        arms.append(Arm(design, "paper_forest", "paper_forest", _SINGLE, folds=False))
    return Study(tuple(arms), monotone=False)


def _beyond(design: str) -> tuple[Arm, ...]:
    # With the event model wrong, dr rests on the censoring model, which must then see the covariates.
    censoring = "cox" if design == "informative_dropout" else "product_limit"
    return (
        Arm(design, "cox1", "cox1", ("dr",)),
        Arm(design, "cox1", "cox2", ("dr",)),
        Arm(design, "cox2", "cox1", ("dr",), censoring),
    )


def _either_wrong(design: str, *beside: str) -> tuple[Arm, ...]:
    right, *wrong = _beyond(design)
    return right._replace(methods=("dr", *beside)), *wrong


def _treatment(design: str) -> tuple[Arm, ...]:
    others = (("cox3", "cox1"), ("cox1", "cox3"), ("forest", "forest"))
    return Arm(design, "cox1", "cox1", ("dr", "product_limit", "naive")), *(Arm(design, *m, ("dr",)) for m in others)


PRESETS = {
    "scenarios": Study(
        tuple(Arm(f"scenario{k}", "cox1", "cox1", ("dr_published", *_SINGLE, "naive")) for k in range(1, 8)),
        monotone=False,
    ),
    "uncensored": _paper("cox", forests=True),
    "before_entry": _paper("censored_before_entry", forests=True),
    "after_entry": _paper("censored_after_entry", forests=False),
    "beyond": Study(tuple(arm for design in _BEYOND for arm in _beyond(design)), datasets=200),
    "two_groups": Study(
        (
            Arm("two_groups", "cox1", "cox1", ("dr", "product_limit")),
            Arm("two_groups_tied", "cox0", "cox1", ("dr", "product_limit")),
            Arm("two_groups_tied_short", "cox0", "cox1", ("dr", "product_limit")),
        ),
        sizes=(1500,),
        datasets=300,
        bootstrap_datasets=300,
    ),
    "two_causes": Study(_either_wrong("two_causes", "product_limit"), sizes=(800,)),
    "families": Study(_either_wrong("families")),
    "enrolled": Study(_either_wrong("enrolled")),
    "treated": Study(_treatment("treated"), datasets=300),
    "external_control": Study(_treatment("external_control")[:3], datasets=300),
    "different_before_entry": Study(
        tuple(Arm(f"{word}_before_entry", "cox1", "cox1", ("dr",)) for word in ("lower", "higher")), datasets=300
    ),
}
