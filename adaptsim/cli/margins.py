"""`adaptsim margin`."""

from typing import Annotated

import typer

from adaptsim.cli.terminal import Jobs, Json, output_to_stderr, show


def margin(
    name: Annotated[str, typer.Argument(metavar="NAME|FILE.toml")],
    argument: Annotated[str, typer.Argument(metavar="ARGUMENT")],
    low: Annotated[float, typer.Argument(metavar="LOW")],
    high: Annotated[float, typer.Argument(metavar="HIGH")],
    tolerance: Annotated[float, typer.Option(metavar="SHARE", help="How closely to find the value.")] = 1e-3,
    jobs: Jobs = None,
    json: Json = False,
) -> None:
    """Find the value of an argument, such as delay or params.m, at which a scenario's runs start to diverge."""
    import math

    from adaptsim.display import Table, json_text, number
    from adaptsim.runner import load_scenario
    from adaptsim.runner.margins import brackets

    with output_to_stderr():
        scenario = load_scenario(name)
        found = brackets(scenario, argument, (low, high), tolerance=tolerance, jobs=jobs)
    if json:
        show(json_text({label: bracket.diverges for label, bracket in found.items()}))
        return
    rows, digits = [], 1 + math.ceil(-math.log10(tolerance))
    for label, bracket in found.items():
        if bracket.diverges is None or bracket.holds is None:
            rows.append(
                [label, "-", "never diverges in this range" if bracket.diverges is None else "diverges at both ends"]
            )
        else:
            side = "below" if bracket.holds < bracket.diverges else "above"
            rows.append([label, number(bracket.diverges, digits), f"holds {side} it"])
    remark = (
        "A run counts as diverged only if it blows up within the scenario's steps, so a short one flatters a margin."
    )
    title = f"{scenario.name}: {argument} from {low:g} to {high:g}"
    show(Table(title, ["estimator", "diverges at", ""], rows, [remark]))
