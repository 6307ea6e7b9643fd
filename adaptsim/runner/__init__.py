"""Scenarios, the running of them, and their results."""

from adaptsim.runner.margins import margin
from adaptsim.runner.result import Result, load_result
from adaptsim.runner.scenario import Scenario, load_scenario, shipped_scenarios
from adaptsim.runner.study import Study, run_scenario

__all__ = ["Result", "Scenario", "Study", "load_result", "load_scenario", "margin", "run_scenario", "shipped_scenarios"]
