"""What follows from the units of an amount: whether its price is charged by the hour, and whether they fit."""

from cobre._penalty import Penalty
from cobre._units import TIMED, Units, rate_of, spelt, units_of


def mixture(name: str, units: Units) -> str | None:
    known = sorted(units - {TIMED})
    return f"{name!r} joins {known[0]} with {known[1]}; convert one of them" if len(known) > 1 else None


def misnomer(name: str, units: Units, declared: str) -> str | None:
    known, wanted = units - {TIMED}, units_of(declared)
    if len(known) == 1 and wanted and known != wanted:
        return f"{name!r} is in {min(known)}, and is declared in {declared}; convert it, or change its unit"
    return mixture(name, units)


def basis(name: str, units: Units, penalty: Penalty) -> tuple[bool, str | None]:
    """Whether an amount in these units is charged for each hour, and what is doubtful about it."""
    known, amount = units - {TIMED}, spelt(penalty.amount_unit)
    if not units_of(amount) or len(known) > 1:
        return penalty.hourly, mixture(name, units)
    if known == {amount}:
        return False, None
    price = f"its price {penalty.name} is in {penalty.unit}"
    if known and not (penalty.hourly and known == {rate_of(amount)}):
        return penalty.hourly, f"{name!r} is in {min(known)}, and {price}; convert the amount, or change a unit"
    if penalty.hourly and not known and TIMED in units:
        return True, (
            f"{name!r} has hours in it, as {amount} has, and {price}, which is charged on {rate_of(amount)} for each "
            "hour; pass per_hour=False to charge it once, or per_hour=True if it is a rate"
        )
    return penalty.hourly, None
