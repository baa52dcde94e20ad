"""What the words of a column's name, or of a label, say about it."""

from __future__ import annotations

import re

_ALIVE = re.compile(
    r"\w*(alive|cnsr)\w*|(?!un|non)\w*censor\w*|(is|still|has)?(living|lives|lived|surviv(ed|es|ing|ors?))"
    r"|ltfu|lost|withdr(awn|ew)|emigrated|ongoing|vivant|vivo|lebt|lebend|levend"
)
_DEAD = re.compile(r"dead|died?|deaths?|deceased|expired|events?|fail(ed|ure)|relapsed?|progress(ed|ion)|recurrence")
_NEGATIONS = {"no", "not", "non", "never", "without"}
_UNKNOWN = re.compile(
    r"\b(unknown|unkn?|missing|refused|uncertain|unclear|unsure|untraced|undetermined|unspecified|ineligible|dk"
    r"|(not|don t|dont) (know|known|stated|recorded|reported|available|ascertained|traced))\b|^(u|na|n a|nk|)$"
)
_PERSON = "subject|subj|patient|pat|pt|person|participant|individual|respondent|record"
_SUBJECT = re.compile(
    rf"(unique|u)?({_PERSON})(id|identifier|no|nr|num|number|code|key)|id({_PERSON})|subject|patient|participant"
    r"|id|idno|idnr|[epiu]id|uuid|seqn|mrn|lopnr|pnr|nhs(no|number)"
)
_CLUSTER = re.compile(
    r"fam|house|hh|cluster|site|cent(er|re)|hosp|clinic|pair|twin|sib|mother|father|match|strat|group"
)


def words(text: object) -> list[str]:
    """Those of "isAlive", "is_alive" and "Is alive?" are the same."""
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(text)).casefold())


def senses(text: object) -> set[float]:
    """1 if some of its words speak of an event, and 0 if some speak of being alive or censored."""
    found, negated, own = set(), False, words(text)
    for word, following in zip(own, [*own[1:], ""], strict=False):
        if word in _NEGATIONS:
            negated = True
        elif following == "free" or word in ("eventfree", "noevent", "notdead"):
            found.add(0.0)
        elif _ALIVE.fullmatch(word) or _DEAD.fullmatch(word):
            found.add(float(bool(_DEAD.fullmatch(word)) != negated))
            negated = False
    return found


def says_unknown(label: object) -> bool:
    return bool(_UNKNOWN.search(" ".join(words(label))))


def identifies(name: object) -> str | None:
    """Gives "subject" for a name such as `patient_id`; "something" for an identifier that may be of anything else."""
    own = words(name)
    joined = "".join(own)
    if _SUBJECT.fullmatch(joined):
        return "subject"
    is_identifier = joined.endswith("id") or not {"id", "identifier", "key", "nr"}.isdisjoint(own)
    return "something" if is_identifier and not _CLUSTER.search(joined) else None
