"""The compiled loop and the Python entry measure alike, also when the environment reacts to the estimate."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support import close

import adaptsim
from adaptsim.estimators.measuring import measure, sample_loss
from adaptsim.native import Entry, vector_at
from adaptsim.samples import Block, Feedback, Sample


def stepped(agent, samples):
    rows = []
    for phi, y, truth in samples:
        loss = sample_loss(Sample(phi, y), agent.theta)
        theta = agent.act({"phi": phi, "y": y})
        rows.append((loss, *measure(agent, theta, loss, truth, math.inf)))
    return np.array(rows, float).T


@pytest.mark.parametrize("unit", [1, 1j])
def test_both_routes_give_the_definitions(unit, rng):
    phi, truth = rng.standard_normal((20, 3, 2)) @ [1, unit], rng.standard_normal((3, 2)) @ [1, unit]
    agent, twin = (adaptsim.HOT(gamma=0.5, beta=0.5, theta0=np.zeros(3)) for _ in range(2))
    compiled = agent.consume(Block.dense(phi, phi @ truth, truth[None]), ceiling=math.inf, lyapunov=True)
    close(stepped(twin, [(row, row @ truth, truth) for row in phi]), compiled[:3])
    close(compiled.loss[0], abs(phi[0] @ truth) ** 2 / 2)
    close(compiled.parameter_error[-1], np.linalg.norm(agent.theta - truth))
    close(compiled.lyapunov[-1], adaptsim.theory.lyapunov(agent.theta, agent.vartheta, truth, 0.5))
    assert measure(twin, twin.theta, 1.0, truth, 0.5 * compiled.parameter_error[-1]) is None


@pytest.mark.parametrize("outputs", [1, 2])
@pytest.mark.parametrize("build", [adaptsim.HOT, adaptsim.Frozen])
def test_feedback_fills_each_row_from_the_last_estimate(build, outputs, rng):
    source, truths = rng.standard_normal((13, 3, outputs)), rng.standard_normal((13, 3))
    block = Block.dense(np.zeros_like(source), np.zeros((13, outputs)), np.zeros_like(truths))

    def fill(row, theta):
        phi = source[row] + theta[:, None]
        block.phi[row], block.y[row], block.truth[row] = phi.squeeze(), truths[row] @ phi, truths[row]
        block.norms[row : row + 1] = np.linalg.norm(phi, 2) ** 2
        return int(row == 10)

    def step(context: int, k: int, theta: int) -> int:
        return fill(k + 1, vector_at(theta, 3))

    entry = Entry(step)
    fill(0, np.ones(3))
    reacting = replace(block, steps=12, feedback=Feedback(entry.address, 0, dict))
    measured = build(theta0=np.ones(3)).consume(reacting, ceiling=math.inf, history=True)
    assert len(measured.loss) == 9
    close(block.phi[1:10].reshape(9, 3, -1), source[1:10] + measured.theta[:, :, None])
    samples = zip(block.phi[:9], block.y[:9], truths[:9], strict=True)
    close(measured[:2], stepped(build(theta0=np.ones(3)), samples)[:2])


def test_the_oracle_takes_each_truth_after_its_loss(rng):
    phi, truth = rng.standard_normal((2, 6, 3))
    oracle, y = adaptsim.Frozen(theta0=truth[0]), (phi * truth).sum(axis=1)
    measured = oracle.consume(Block.dense(phi, y, truth), ceiling=1.0, oracle=True)
    close(measured.loss[1:], ((phi[1:] * truth[:-1]).sum(axis=1) - y[1:]) ** 2 / 2)
    assert not measured.parameter_error.any()
    close(oracle.theta, truth[-1])
