"""The answer to why a limit was broken."""

from attrs import frozen


@frozen
class Cause:
    """One thing behind a violation. `limit` is the name of a limit or of a variable, and `value` is in `unit`.

    Attributes:
        role: For the unavoidable part: "limit", "maximum", "minimum", "start", "input", "kept" or "balance".
            For the bought part: "broken", "used", "future", "start" or "later".
        value: Where the variable stood; for the bought part, how much complying would change it.
        cost: For the bought part, the $ that complying would cost here.
        easing: For the unavoidable part, the least change of this alone that could end it, where one was found.
    """

    limit: str
    kind: str
    entity: str
    role: str
    unit: str = ""
    value: float | None = None
    cost: float | None = None
    easing: float | None = None


@frozen
class Why:
    """One violation and its causes. As a string, it is its `sentences`.

    Attributes:
        amount: In `unit`, the sum of `unavoidable_amount` and `bought_amount`. The first is None if a solve failed.
        cost: What the stage paid for it, in $.
        price_to_end: In $ for each `unit`, the price above which the stage would not buy the violation.
        price_is_exact: False where that price rests on an estimate of the future cost.
    """

    limit: str
    kind: str
    entity: str
    stage: int
    scenario: int
    unit: str
    amount: float
    unavoidable_amount: float | None
    bought_amount: float | None
    cost: float
    causes: tuple[Cause, ...] = ()
    price_to_end: float | None = None
    price_is_exact: bool = False
    sentences: tuple[str, ...] = ()

    def __str__(self) -> str:
        return "\n".join(self.sentences)
