"""The verdict that follows from each kind of evidence."""

import pytest

from cobre._policy.certificate import Terms, certify
from cobre._policy.evidence import Evidence, Plan, Sample

BOUND = 1e6
NEUTRAL, AVERSE, ESTIMATE = Terms(True, False), Terms(True, True), Terms(False, False)


def exact(cost):
    return Evidence(BOUND, Plan((), cost, cost, settled=True))


@pytest.mark.parametrize(
    ("cost", "terms", "status", "valid", "words"),
    [
        (BOUND, NEUTRAL, "proved", True, "a gap of 0%"),
        (1.001 * BOUND, NEUTRAL, "not-converged", True, "0.1% above"),
        (0.99 * BOUND, NEUTRAL, "unknown", False, "no true bound"),
        (BOUND, ESTIMATE, "unknown", False, "only an estimate"),
    ],
)
def test_exact_evidence(cost, terms, status, valid, words):
    found = certify(exact(cost), None, terms)
    assert (found.verdict.status, found.bound_is_valid, found.upper_bound) == (status, valid, cost)
    assert words in found.verdict.sentence


@pytest.mark.parametrize(
    ("sample", "terms", "status", "words"),
    [
        (None, NEUTRAL, "unknown", "simulate 30 or more"),
        (Sample("tree", 1, BOUND, None), NEUTRAL, "unknown", "simulate 30 or more"),
        (Sample("elsewhere", 500, 2 * BOUND, 1.0), NEUTRAL, "unknown", "in sample"),
        (Sample("tree", 100, 1.005 * BOUND, 5e3), NEUTRAL, "likely", "0.5% ± 0.99%"),  # t = 1.984
        (Sample("tree", 10, BOUND, 1e3), NEUTRAL, "unknown", "about 30"),
        (Sample("tree", 100, BOUND, 1e5), NEUTRAL, "unknown", "about 10,8"),  # 1.1 x 100 x (19.84 / 2)^2
        (Sample("tree", 100, 1.1 * BOUND, 5e3), NEUTRAL, "not-converged", "10% ± 0.99%"),
        (Sample("tree", 100, 0.9 * BOUND, 5e3), NEUTRAL, "unknown", "missed rare"),
        (Sample("tree", 100, BOUND, 5e3), ESTIMATE, "unknown", "only an estimate"),
        (Sample("tree", 100, BOUND, 5e3), AVERSE, "unknown", "lies above the mean cost"),
        (Sample("tree", 100, 1.1 * BOUND, 5e3), AVERSE, "not-converged", "above the lower bound"),
    ],
)
def test_sampled_evidence(sample, terms, status, words):
    found = certify(Evidence(BOUND), sample, terms)
    assert (found.verdict.status, found.upper_bound) == (status, None)
    assert words in found.verdict.sentence


def test_a_simulation_that_contradicts_the_upper_bound_withdraws_it():
    found = certify(exact(BOUND), Sample("whole-tree", 1, 1.3 * BOUND, None), NEUTRAL)
    assert (found.verdict.status, found.upper_bound) == ("unknown", None)
    assert "1,300,000 $" in found.notes[0]
