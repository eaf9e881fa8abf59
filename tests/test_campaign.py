"""A slice of the campaign in `benchmarks`."""

import campaign
import campaign_derivatives
import pytest
from campaign_problems import FAMILIES

from vtd_ivp import HAS_KERNEL


@pytest.mark.parametrize("family", FAMILIES)
def test_no_run_is_wrong_or_fails(family):
    seeds, ways = (range(8), campaign.WAYS) if HAS_KERNEL else (range(2), ["plain"])
    outcomes = map(campaign.run, campaign.jobs([family], seeds, ways))
    assert not [each for each in outcomes if each.wrong or each.failed]


@pytest.mark.parametrize("seed", [89, 96])
def test_a_diode_needs_a_wary_iteration_after_a_failure(seed):
    assert campaign.run(campaign.Job("index 1", seed, "plain", 1e-3)).error < campaign.WRONG


def test_it_notices_a_guard_that_is_missing():
    jobs = campaign.jobs(["depletion"], range(8), ["plain"])
    assert any(campaign.run(job, without="Barriers").wrong for job in jobs)


@pytest.mark.parametrize("family", campaign_derivatives.FAMILIES)
def test_no_derivative_is_wrong_or_fails(family):
    errors = campaign_derivatives.run(family, 0)
    assert not {job: each for job, each in errors.items() if not each <= campaign.WRONG}
