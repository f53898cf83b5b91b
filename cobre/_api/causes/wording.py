"""Puts a violation's causes into plain sentences."""

from collections.abc import Callable, Sequence

from cobre._api.causes.account import Cause, Why
from cobre._model.stage_lp import ITEMISED
from cobre._penalty import SYSTEM

_ENTITIES_SHOWN = 3
_NAMES_SHOWN = 4
_STATE_OF = {"maximum": "is at its maximum", "minimum": "is at its minimum", "start": "is", "input": "is"}


def opening(why: Why) -> str:
    return (
        f"In stage {why.stage} of scenario {why.scenario}, the violation of "
        f"{_named(why.limit, why.kind, why.entity)} is {_amount(why.amount, why.unit)}, "
        f"and costs {_amount(why.cost, '$')}."
    )


def unavoidable(why: Why, causes: Sequence[Cause], own_easing: Cause | None) -> list[str]:
    """`own_easing` is the broken limit itself, where asking less of it would do."""
    assert why.unavoidable_amount is not None
    part = _amount(why.unavoidable_amount, why.unit) + " of it" if why.bought_amount else "All of it"
    sentences = [f"{part} was unavoidable, from where the stage started."]
    for roles, lead, phrase in (
        (("limit",), "It was forced by the limit", _name),
        (("maximum", "minimum"), "There is no more room:", _standing),
        (("start",), "At the start of the stage,", _standing),
        (("input",), "In this scenario,", _standing),
        (("kept",), "It may not be traded for more", _name),
    ):
        if own := [cause for cause in causes if cause.role in roles]:
            sentences.append(f"{lead} {_listed(own, phrase)}.")
    if len(sentences) == 1 and causes:
        sentences.append(f"The case's own data force it, through {_listed(causes, _name)}.")
    remedies = [_remedy(cause) for cause in (*causes, *([own_easing] if own_easing else [])) if cause.easing]
    if remedies:
        return [*sentences, f"To make it avoidable, {'; or '.join(remedies)}."]
    return [*sentences, "No single change that was tried would make all of it avoidable."]


def bought(why: Why, causes: Sequence[Cause], complying_cost: float, penalty: str) -> list[str]:
    assert why.bought_amount is not None and why.price_to_end is not None
    part = f"The other {_amount(why.bought_amount, why.unit)}" if why.unavoidable_amount else "All of it"
    sentences = [f"{part} was bought: to comply would have cost {_amount(complying_cost, '$')}, after any savings."]
    for role, lead, phrase in (
        ("broken", "Complying would add", _added),
        ("used", "It would take", _changed),
        ("future", "The stage chose to spare the later stages, which would get", _changed),
        ("start", "At the start of the stage,", _standing),
    ):
        if own := [cause for cause in causes if cause.role == role]:
            sentences.append(f"{lead} {_listed(own, phrase)}.")
    unit = f"$/({why.unit})" if "/" in why.unit or "·" in why.unit else f"$/{why.unit}"
    price = f"{'' if why.price_is_exact else 'about '}{_amount(why.price_to_end, unit)}"
    outcome = "that part would end" if why.unavoidable_amount else "the stage would comply"
    sentences.append(f"From the same start, {outcome} if {penalty} were above {price} here.")
    if not why.price_is_exact:
        sentences.append("That price rests on an estimate of the future cost, and may be too low: test it by a sweep.")
    return sentences


def for_later_limits(why: Why, reasons: Sequence[tuple[int, str]], certain: bool) -> list[str]:
    limits = [f"{name} of stage {stage}" for stage, name in reasons]
    shown = ", ".join(limits[:_NAMES_SHOWN]) + ", ..." * (len(limits) > _NAMES_SHOWN)
    if not certain:
        return [
            f"The stage alone could have avoided {_amount(why.bought_amount or 0.0, why.unit)} of it, but its cheapest "
            f"way to do so breaks a hard limit of a later stage. These come later: {shown}.",
            "So no price may end all of that part: ease the hard limit, or test a price by a sweep.",
        ]
    return [
        f"The stage alone could have avoided {_amount(why.bought_amount or 0.0, why.unit)} of it, but then a hard "
        f"limit of a later stage could not hold. The policy prepares for: {shown}.",
        "No price ends all of that part: ease the hard limit, or make it soft.",
    ]


def _listed(causes: Sequence[Cause], phrase: Callable[[Cause], str]) -> str:
    """A few entities of each of a few names, and a count of the rest."""
    by_name: dict[str, list[Cause]] = {}
    for cause in causes:
        by_name.setdefault(cause.limit, []).append(cause)
    most = _ENTITIES_SHOWN if len(by_name) == 1 else _ENTITIES_SHOWN - 1
    shown = [phrase(cause) for own in by_name.values() for cause in own[:most]][:_NAMES_SHOWN]
    if rest := len(causes) - len(shown):
        shown.append(f"likewise {rest} more")
    return shown[0] if len(shown) == 1 else f"{', '.join(shown[:-1])} and {shown[-1]}"


def _named(name: str, kind: str, entity: str) -> str:
    if kind == ITEMISED and name == entity:
        return f"{kind} {entity!r}"
    return name if kind == SYSTEM else f"{name} at {kind} {entity!r}"


def _name(cause: Cause) -> str:
    return _named(cause.limit, cause.kind, cause.entity)


def _standing(cause: Cause) -> str:
    value = _amount(cause.value or 0.0, cause.unit)
    return f"{_name(cause)} {_STATE_OF[cause.role]} {'of ' * (cause.role in ('maximum', 'minimum'))}{value}"


def _added(cause: Cause) -> str:
    return f"{_amount(cause.value or 0.0, cause.unit)} to {_name(cause)} ({_amount(cause.cost or 0.0, '$')})"


def _changed(cause: Cause) -> str:
    change = cause.value or 0.0
    way = "more" if change > 0 else "less"
    return f"{_amount(abs(change), cause.unit)} {way} {_name(cause)} ({_amount(cause.cost or 0.0, '$')})"


def _remedy(cause: Cause) -> str:
    assert cause.easing
    verb = "ease" if cause.role == "limit" else "raise" if cause.easing > 0 else "lower"
    bound = f"the {cause.role} of " * (cause.role in ("maximum", "minimum"))
    return f"{verb} {bound}{_name(cause)} by at least {_amount(abs(cause.easing), cause.unit)}"


def _amount(value: float, unit: str) -> str:
    return f"{value:{',.0f' if abs(value) >= 999.95 else '.4g'}} {unit}".rstrip()
