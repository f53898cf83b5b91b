"""A policy that was trained while a plant with no turbines still had production planes."""

import pytest

import cobre
from support import FIXTURES, invoke

STORED = FIXTURES / "planes-without-turbines"
# Stage 0 turbines its 50 m3/s. Stage 1 burns gas alone, and spills what the lake cannot hold.
WITH_NO_SPILL = 720 * (150 * 100 + 50 * 0.002)
POLICIES = {
    "case-format-1": WITH_NO_SPILL + 720 * 40 * 0.001,
    "case-format-2": WITH_NO_SPILL + 720 * 40 * 0.001,
    "roomy-format-1": WITH_NO_SPILL,
}


def case_of(policy):
    return STORED / f"{policy.partition('-')[0]}.toml"


@pytest.mark.parametrize(("policy", "cost"), POLICIES.items())
def test_it_simulates_and_claims_no_bound(tmp_path, policy, cost):
    done = invoke("simulate", case_of(policy), "--policy", STORED / policy, "--out", tmp_path, "--scenarios", 1)
    assert done.exit_code == 0
    assert "its bound no longer holds" in " ".join(done.output.split())
    assert "Lower bound" not in done.output
    results = cobre.Results(tmp_path)
    summary = results.summary
    assert (summary["lower_bound"], summary["upper_bound"], summary["bound_is_valid"]) == (None, None, False)
    assert summary["simulated_cost"] == pytest.approx(cost, rel=1e-9)
    assert results.table("convergence").lower_bound.isna().all()


@pytest.mark.parametrize("policy", POLICIES)
def test_it_does_not_resume(tmp_path, policy):
    (tmp_path / "policy.npz").write_bytes((STORED / policy / "policy.npz").read_bytes())
    with pytest.raises(cobre.OutputError, match=r"no longer holds.*train again"):
        cobre.run(case_of(policy), tmp_path, resume=True)


@pytest.mark.parametrize("policy", POLICIES)
def test_an_edit_of_the_case_still_needs_a_what_if(tmp_path, policy):
    edited = cobre.load(case_of(policy), overlays=[{"penalties": {"excess_cost": 99}}])
    with pytest.raises(cobre.OutputError, match="--what-if"):
        cobre.simulate(edited, STORED / policy, tmp_path)


def test_a_policy_that_is_trained_now_keeps_its_bound(tmp_path):
    cobre.run(STORED / "case.toml", tmp_path, scenarios=0, workers=1)
    assert cobre.simulate(STORED / "case.toml", tmp_path).lower_bound == pytest.approx(POLICIES["case-format-2"])
