"""What has been measured about a set of cuts. `certificate.py` says what follows from it."""

import math
from collections import Counter
from typing import Literal

from attrs import define, field, frozen

from cobre._types import Floats


@frozen(eq=False)
class Plan:
    """The policy, run through the whole scenario tree.

    Cuts may leave several decisions tied that are not equal in truth. So the state that each visit handed on is kept,
    and a simulation on the tree hands on the same: `cost`, under the risk measure, is then exactly the policy's.
    `settled` says that the cuts were exact after every outcome, even one that the risk measure gives no weight.
    """

    states: tuple[Floats, ...]
    cost: float
    mean_cost: float
    settled: bool


@frozen
class Sample:
    """The discounted cost of some scenarios: all of the tree's, some of them, or others that lie off the tree."""

    drawn_from: Literal["whole-tree", "tree", "elsewhere"]
    count: int
    mean: float
    std_error: float | None

    def half_width(self, confidence: float) -> float:
        """Of the two-sided confidence interval of the mean, by Student's t."""
        if self.std_error is None:
            return math.inf
        from scipy.special import stdtrit

        return float(stdtrit(self.count - 1, (1 + confidence) / 2)) * self.std_error


@frozen(eq=False)
class Evidence:
    """Measured on one set of cuts, from one initial state. One more cut, or another start, makes it stale.

    `stuck_in` is a stage in which a walk through the tree found no decision that keeps the hard limits.
    """

    lower_bound: float
    plan: Plan | None = None
    sample: Sample | None = None
    stuck_in: int | None = None


@define
class Trouble:
    """What went less than well in some solves. `last_resorts` counts solves by the slack's name and its stage."""

    retries: int = 0
    loose_answers: int = 0
    failed_verdicts: int = 0
    failed_plans: int = 0
    bent_cuts: int = 0
    last_resorts: Counter[tuple[str, int]] = field(factory=Counter)

    def add(self, other: "Trouble") -> None:
        self.retries += other.retries
        self.loose_answers += other.loose_answers
        self.failed_verdicts += other.failed_verdicts
        self.failed_plans += other.failed_plans
        self.bent_cuts += other.bent_cuts
        if other.last_resorts:
            self.last_resorts.update(other.last_resorts)

    def __add__(self, other: "Trouble") -> "Trouble":
        total = Trouble()
        total.add(self)
        total.add(other)
        return total
