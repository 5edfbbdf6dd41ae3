"""Step 5: which of a night's figures its evidence supports, and why not.

Alerts, trends, advice and CBT-I read this verdict, and have no rules of their own for it.
"""

from collections.abc import Callable
from typing import NamedTuple

from nightwave.analysis.limits import Deciding
from nightwave.analysis.observation import Facts
from nightwave.analysis.reasons import AMOUNTS, EFFICIENCY, LATENCIES, Code, Reason, reason

_SLEEP = (*AMOUNTS, *LATENCIES, *EFFICIENCY)
_NO_AHI = ("ahi", "severity")
_GRADE = ("severity",)
# The AHI stays, as a lower bound.
_GRADE_AND_AHI = ("severity", "ahi")
_ODI = ("odi3", "odi4", "hypoxic_burden")


class Rule(NamedTuple):
    """The figures that are unsupported where a rule applies."""

    code: Code
    figures: tuple[str, ...]
    applies: Callable[[Facts], bool]


# In order. A rule is passed over once its first figure has a reason.
RULES = (
    Rule(Code.NO_BREATHING, _SLEEP + _NO_AHI, lambda f: not (f.has_breathing or f.is_scored)),
    Rule(Code.NOTHING_SCORED, _SLEEP, lambda f: not f.is_scored),
    Rule(Code.AMOUNTS_WITHOUT_ENDS, AMOUNTS, lambda f: not f.has_ends),
    Rule(Code.AMOUNTS_UNSEEN, AMOUNTS, lambda f: f.unseen_min > Deciding.MOST_UNSEEN_MIN),
    Rule(Code.EFFICIENCY_WITHOUT_ENDS, EFFICIENCY, lambda f: not f.has_ends),
    Rule(
        Code.EFFICIENCY_UNSEEN,
        EFFICIENCY,
        lambda f: f.unseen_min > Deciding.MOST_UNSEEN_SHARE * f.statistics.tib_min,
    ),
    Rule(Code.LATENCY_UNSEEN, ("sol_min",), lambda f: f.is_unseen_until(f.statistics.sol_min)),
    Rule(Code.LATENCY_UNSEEN, ("lps_min",), lambda f: f.is_unseen_until(f.statistics.lps_min)),
    Rule(Code.REM_LATENCY_UNSEEN, ("rem_latency_min",), lambda f: f.is_unseen_until_rem),
    Rule(Code.TOO_LITTLE_SLEEP, _NO_AHI, lambda f: not f.has_ahi),
    Rule(Code.DOUBTFUL_EVENTS, _GRADE, lambda f: f.is_other_grade(f.sure_ahi)),
    Rule(Code.SHORT_EITHER_WAY, _GRADE, lambda f: f.may_be_lower and f.is_short),
    Rule(Code.UNSEEN_EITHER_WAY, _GRADE, lambda f: f.may_be_lower),
    Rule(Code.SHORT_TOO_LOW, _GRADE_AND_AHI, lambda f: f.may_be_higher and f.is_short),
    Rule(Code.UNSEEN_TOO_LOW, _GRADE_AND_AHI, lambda f: f.may_be_higher),
    Rule(
        Code.ODI_ABOVE_AHI,
        _GRADE_AND_AHI,
        lambda f: f.odi4 > f.ahi + Deciding.MOST_ODI_OVER_AHI_PER_H and f.is_other_grade(f.odi4),
    ),
    Rule(
        Code.UNCONFIRMED_HYPOPNEAS,
        _GRADE_AND_AHI,
        lambda f: f.is_normal and f.widest_ahi >= Deciding.MOST_UNCOUNTED_PER_H,
    ),
    Rule(Code.PRESENCE_DROPPED, _GRADE_AND_AHI, lambda f: f.is_other_grade(f.ahi_with_drops)),
    Rule(Code.OXYGEN_NOT_NORMAL, _GRADE, lambda f: f.is_normal and f.has_low_oxygen),
    Rule(Code.CHILD, _GRADE, lambda f: is_child(f.age_years)),
    Rule(Code.SLOW_SPO2, _ODI, lambda f: f.lacks_odi and f.slow_spo2_min > 0),
    Rule(Code.TOO_LITTLE_SPO2, _ODI, lambda f: f.lacks_odi),
)

# These withhold nothing. Each is passed over if a figure that it speaks of has a reason.
REMARKS = (
    Rule(Code.UNTESTED_ON_CHILDREN, (), lambda f: is_child(f.age_years)),
    Rule(
        Code.MANY_UNCONFIRMED, (), lambda f: f.unconfirmed_hypopneas >= Deciding.NOTABLE_UNCONFIRMED
    ),
    Rule(Code.NO_SLEEP, (), lambda f: f.statistics.tst_min == 0),
    Rule(
        Code.NO_REM,
        ("rem_latency_min",),
        lambda f: bool(f.statistics.tst_min) and f.statistics.rem_min == 0,
    ),
    Rule(Code.LOW_OXYGEN, (), lambda f: f.has_low_oxygen),
    Rule(
        Code.ODI_OF_RECORDING,
        _ODI,
        lambda f: f.oximetry is not None and f.oximetry.per_hour_of == "recording",
    ),
    Rule(Code.PARTLY_SLOW_SPO2, _ODI, lambda f: f.slow_spo2_min > 0),
    Rule(Code.PARTIAL, _GRADE, lambda f: f.lost_share > Deciding.PARTIAL_FROM),
)


def decide(facts: Facts) -> list[Reason]:
    """The reasons for which figures are unsupported, and then the remarks."""
    reasons: list[Reason] = []
    unsupported: set[str] = set()
    for rule in RULES:
        if rule.figures[0] not in unsupported and rule.applies(facts):
            reasons.append(reason(rule.code, rule.figures, facts))
            unsupported.update(rule.figures)
    remarks = (each for each in REMARKS if unsupported.isdisjoint(each.figures))
    return reasons + [reason(each.code, (), facts) for each in remarks if each.applies(facts)]


def is_child(age_years: float | None) -> bool:
    """Whether the sleeper is known to be under 18."""
    return age_years is not None and age_years < Deciding.ADULT_FROM_YEARS
