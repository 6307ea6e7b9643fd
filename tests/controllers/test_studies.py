"""What the manual says of the shipped control studies."""

import pytest

import adaptsim


def summary(name, **changes):
    scenario = adaptsim.load_scenario(f"control/{name}").replace(record=[], **changes)
    return adaptsim.run_scenario(scenario, jobs=1).summary().set_index("estimator")


def test_enough_leakage_or_projection_holds_rohrs_plant_and_the_tuner_does_not():
    runs = summary("rohrs")
    assert runs.index[runs.status == "ok"].tolist() == ["sigma 0.2", "e-modification", "projection"]
    assert runs.diverged_at[["classical", "tuner"]].to_numpy() * 0.0005 == pytest.approx([20.7, 21.2], abs=0.1)


def test_on_the_f16_the_tuner_wins_late_and_loses_early():
    runs = summary("f-16")
    assert runs.tracking_error["tuner"] < 0.6 * runs.tracking_error["gradient"]
    assert runs.peak_tracking_error["tuner"] > runs.peak_tracking_error["gradient"]


def test_fast_adaptation_costs_mrac_its_delay_margin_but_not_l1():
    scenario = adaptsim.load_scenario("control/delay-margin")
    runs = summary("delay-margin", environment=scenario.environment | {"delay": 0.05})
    assert runs.index[runs.status != "ok"].tolist() == ["mrac-100", "mrac-1000", "mrac-10000"]


def test_a_cautious_prior_keeps_rls_alive_over_uncertain_plants_with_delay():
    runs = summary("monte-carlo", seeds=30)
    assert runs.diverged["rls"] > 0.4 > 0.1 > runs.diverged[["cautious-rls", "hot"]].max()
    assert runs.tracking_error["cautious-rls"] < runs.tracking_error["hot"] < runs.tracking_error["fixed"] / 5
