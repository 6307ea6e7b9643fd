"""What theory promises of each law, on plants and models drawn at random."""

import control
import numpy as np
import pytest
from loops import classical, error_of, rms, simulate
from support import close, make

from adaptsim.controllers import ModelReference, PolePlacement, Polynomial, RadialBasis
from adaptsim.envs import Multisine, Sinusoid, Square, Step

RICH = Multisine([0.4, 1.1, 1.9, 3.1])


def matched(rng, inputs=1):
    """A random stable model, and a plant that some gains turn into it, with K_r = I/λ."""
    A = rng.standard_normal((3, 3))
    A -= (np.linalg.eigvals(A).real.max() + rng.uniform(1, 2)) * np.eye(3)
    B = np.linalg.qr(rng.standard_normal((3, inputs)))[0]
    plant = {"A": A + B @ rng.standard_normal((inputs, 3)), "B": B * rng.uniform(0.5, 2)}
    return plant, {"A": A, "B": B}


def state_feedback(kind, inputs=1, **options):
    def case(rng):
        plant, model = matched(rng, inputs)
        law = {"kind": kind, "model": model, **options}
        return {"plant": plant, "controller": law, "reference": [Sinusoid(0.5 + j) for j in range(inputs)]}

    return case


def output_feedback(rng):
    plant = {"num": rng.uniform(0.5, 2) * np.array([1, rng.uniform(1, 3)]), "den": [1, *rng.uniform(-1, 2, 2)]}
    law = {
        "kind": "output-feedback",
        "model": {"num": [2], "den": [1, rng.uniform(1, 3)]},
        "order": 2,
        "error": "tracking",
    }
    return {"plant": plant, "controller": law, "reference": Sinusoid(0.7)}


def wing_rock(rng):
    law = {"kind": "feedback-linearization", "features": "wing-rock", "error": "tracking", "learn_effectiveness": True}
    return {
        "plant": "wing-rock",
        "params": {"rate": rng.uniform(-1, 1)},
        "controller": law,
        "reference": Sinusoid(0.7),
        "effectiveness": 0.8,
    }


def arm(rng):
    params = {"payload": rng.uniform(0, 2), "mass1": rng.uniform(1, 3)}
    law = {"kind": "manipulator", "learn": "all"}
    return {"plant": "two-link-arm", "params": params, "controller": law, "reference": [Sinusoid(1), Sinusoid(1.7)]}


TRACKING = {
    "lyapunov": state_feedback("model-reference", error="tracking"),
    "two inputs": state_feedback("model-reference", 2, error="tracking"),
    "closed-loop model": state_feedback("model-reference", error="tracking", model_feedback=5),
    "composite": state_feedback("model-reference", 2, error="composite"),
    "l1": state_feedback("l1", bandwidth=200, learn_effectiveness=True),
    "output feedback": output_feedback,
    "wing rock": wing_rock,
    "arm": arm,
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", TRACKING)
def test_the_loops_lyapunov_function_rises_by_no_more_than_order_dt_and_tracking_converges(name, seed):
    loop, rises = TRACKING[name](np.random.default_rng(seed)), []
    for dt in (0.002, 0.0005):
        V = simulate(10, dt, classical(5), **loop).lyapunov.values
        rises.append((V - np.minimum.accumulate(V)).max() / V[0])
    assert rises[1] <= max(rises[0] / 3, 1e-12)
    assert rises[1] < 2e-3
    data = simulate(300, 0.002, classical(5), 0.02, **loop)
    assert rms(error_of(data), data.time, 280, 300) < 0.02 * rms(data.reference.values[:, 0], data.time, 280, 300)


def test_a_normalised_law_has_no_lyapunov_function_for_the_loop(rng):
    assert "lyapunov" not in simulate(1, 0.01, "gradient-flow", **TRACKING["lyapunov"](rng))


@pytest.mark.parametrize(("order", "degree"), [(1, 1), (2, 1), (2, 2), (3, 1), (3, 2), (3, 3), (4, 3)])
def test_output_feedback_finds_the_ideal_gains_of_any_relative_degree(order, degree, rng):
    zeros, poles = -rng.uniform(0.5, 2, order - degree), np.r_[0.3, -rng.uniform(2.5, 4, order - 1)]
    plant, model = control.zpk(zeros, poles, -3), control.zpk([], [-2] * degree, 2**degree)
    law = {"kind": "output-feedback", "model": model, "order": order, "gain": -1}
    data = simulate(
        40, 0.001, {"kind": "rls", "p0": 1e10}, 0.01, plant=plant, controller=law, reference=RICH + Square(5)
    )
    close(data.final_theta, data.final_theta_star, 0.01)
    # The ideal gains, joined up in python-control, give the model.
    k_r, k_y, *filters = data.final_theta_star.values
    on_u, on_y = (control.tf(list(part) or [0], np.poly([-2] * (order - 1))) for part in np.split(np.array(filters), 2))
    closed = k_r * control.feedback(plant * control.feedback(1, on_u, 1), k_y + on_y, 1)
    close(closed([0.5j, 3j]), model([0.5j, 3j]), 1e-8)


def test_the_tracking_error_also_finds_the_gains_under_a_rich_reference():
    law = {
        "kind": "output-feedback",
        "model": {"num": [1], "den": [1, 1]},
        "order": 2,
        "bandwidth": 2,
        "error": "tracking",
    }
    data = simulate(
        1500, 0.001, classical(5), 1, plant={"num": [1, 1], "den": [1, 1, -1]}, controller=law, reference=5 * RICH
    )
    close(data.final_theta, data.final_theta_star, 0.02)


def test_l1_approaches_its_reference_system_as_the_gain_grows():
    A, b, theta, k = np.array([[0, 1], [-1, -1.4]]), np.array([[0.0], [1]]), np.array([[2, -1]]), 20
    # The reference system has the uncertainty itself in place of its estimate: dv/dt = −k(v + θᵀx + d − r).
    ideal = control.ss(np.block([[A + b @ theta, b], [-k * theta, -k]]), [[0, 0], [0, 1], [k, -k]], [1, 0, 0], 0)
    t, disturbance = np.arange(1001) * 0.01, Sinusoid(2, 0.5)
    expected = control.forced_response(ideal, t, [np.ones(1001), disturbance(t)]).outputs[0]
    loop = {
        "plant": {"A": A + b @ theta, "B": b, "C": [1, 0]},
        "controller": {"kind": "l1", "model": {"A": A, "B": b}, "bandwidth": k},
        "reference": 1,
        "disturbance": disturbance,
    }
    gaps = []
    for gamma in (1e2, 1e3, 1e4):
        data = simulate(10, 1e-4, classical(gamma, bounds=(-5, 5)), 0.01, **loop)
        gaps.append(np.abs(data.output.values[:-1, 0] - expected[:-1]).max())
    assert gaps[0] > 3 * gaps[1] > 9 * gaps[2]
    assert gaps[2] < 2e-3


@pytest.mark.parametrize(("error", "estimator"), [("tracking", classical(0.5)), ("prediction", "rls")])
def test_the_arm_finds_its_payload_and_tracks_ten_times_better_than_the_frozen_law(error, estimator):
    loop = {"plant": "two-link-arm", "params": {"payload": 1.5}, "controller": {"kind": "manipulator", "error": error}}
    loop["reference"] = [Multisine([0.7, 1.9], 0.5), Multisine([1.1, 2.7], 0.5)]
    adaptive, frozen = (simulate(20, 0.002, each, **loop) for each in (estimator, "frozen"))
    assert adaptive.final_theta.item() == pytest.approx(1.5, rel=0.02)
    assert adaptive.final_theta_star.item() == pytest.approx(1.5)
    assert adaptive.tracking_error < frozen.tracking_error / 10


@pytest.mark.parametrize(
    ("error", "estimator"), [("tracking", classical(5)), ("prediction", "rls"), ("composite", classical(5))]
)
def test_integral_action_under_a_fault(error, estimator):
    law = {"kind": "model-reference", "nominal": "f-16", "baseline": {"Q": [0, 0, 1]}, "integral": True, "error": error}
    loop = {
        "plant": "f-16",
        "params": {"m_q": -0.8791},
        "controller": law,
        "effectiveness": 0.3,
        "reference": Square(7),
    }
    adaptive, frozen = (simulate(200, 0.002, each, **loop) for each in (estimator, "frozen"))
    assert adaptive.tracking_error < frozen.tracking_error / 10
    assert simulate(20, 0.002, "oracle", **loop).tracking_error < 0.005


def test_a_basis_apart_from_the_truth_still_cancels_most_of_it():
    def run(features, estimator):
        law = {"kind": "feedback-linearization", "features": features, "error": "tracking"}
        return simulate(100, 0.005, estimator, 0.05, plant="wing-rock", controller=law, reference=Square(10))

    frozen = run("wing-rock", "frozen")
    close(frozen.final_theta_star, [0.8, 0.2314, 0.6918, -0.6245, 0.0095, 0.0214], 1e-12)
    for features in ({"kind": "rbf", "low": [-2, -2], "high": [2, 2]}, Polynomial(3)):
        data = run(features, classical(10))
        assert "final_theta_star" not in data
        assert data.tracking_error < frozen.tracking_error / 10


def test_bases_equal_their_formulas(rng):
    x, centers = rng.standard_normal(2), rng.standard_normal((4, 2))
    expected = np.exp(-0.5 * np.square((x - centers) / [1, 2]).sum(axis=1))
    close(RadialBasis(centers=centers, width=[1, 2], bias=False)(x), expected)
    close(Polynomial(3, lowest=3)(x), x[0] ** np.arange(3, -1, -1) * x[1] ** np.arange(4))


def test_the_truth_of_a_nonlinear_plant_follows_its_parameters():
    law = {"kind": "model-reference", "model": {"num": [4], "den": [1, 3, 4]}, "features": lambda x: np.sin(x[0])}
    data = simulate(2, 0.01, "oracle", plant="pendulum", params={"mass": Step(1, 1, 2), "length": 0.5}, controller=law)
    for row, m in ((50, 1), (150, 2)):
        close(data.theta_star[row], [m, -m, 0.1 - 0.75 * m, 9.81 * m / 2])


@pytest.mark.parametrize(
    ("plant", "model"),
    [
        (control.ss(control.tf(2, [1, 1])), control.ss(control.tf(3, [1, 3]))),
        (control.ss(control.tf(2, [1, 1, -1])), control.ss(control.tf(6, [1, 5, 6]))),
        (control.ss([[-10, 50], [-1, -2]], [[0], [2]], [[1, 0]], 0), control.tf(50, [1, 15, 50])),
    ],
)
def test_the_models_own_output_is_the_wanted_one(plant, model):
    env = make("ModelReference", system=plant, model=model, reference=1, dt=0.001, theta0="ideal")
    theta = env.reset(seed=0)[1]["theta0"]
    outputs = [env.step(theta)[4]["output"][0] for _ in range(2000)]
    close(outputs, control.step_response(model, np.arange(2001) * 0.001).outputs[1:], 0.005)


def test_a_model_that_no_coordinates_let_the_plant_match_is_refused():
    with pytest.raises(ValueError, match="coordinates"):
        make(
            "ModelReference",
            system=control.ss(control.tf([1, 5], [1, 1, 1])),
            model=control.ss(control.tf(6, [1, 5, 6])),
        )


@pytest.mark.parametrize("level", [0.0, 20.0])
def test_the_regulator_makes_no_false_sample_of_a_plant_that_is_already_running(level):
    truth = np.array([-1.5, 0.7, 1, 0.5])
    law, y, u = PolePlacement(2, 2, 1), [level] * 2, [level * 0.2 / 1.5]
    law.reset(level)
    for _ in range(20):
        u.append(law.control(truth, level + (len(u) > 5))[0])
        y.append(1.5 * y[-1] - 0.7 * y[-2] + u[-1] + 0.5 * u[-2])
        phi, target = law.sample(u[-1], y[-1])
        assert phi @ truth == pytest.approx(target)
    assert y[:7] == pytest.approx([level] * 7)
    assert target == pytest.approx(level + 1, abs=0.01)


def test_cancelling_a_zero_that_is_not_stable_is_refused():
    for law in ({"na": 2, "nb": 2}, {"na": 3, "nb": 3}, {"model": "non-minimum-phase"}):
        with pytest.raises(ValueError, match=r"zero at 1\.1\d*, which is not stable"):
            make(
                "Loop",
                plant="non-minimum-phase",
                dt=0.1,
                controller={"kind": "pole-placement", "cancel_zeros": True, **law},
            )


def test_the_floor_keeps_each_direction_of_k_r_alive(rng):
    law, r = ModelReference({"A": -np.eye(3), "B": np.eye(3)}, 0.1, floor=0.2), rng.standard_normal(3)
    K = rng.standard_normal((3, 3))
    lift = 0.2 - np.linalg.eigvalsh(K + K.T)[0] / 2
    close(law.control(np.hstack([K, np.zeros((3, 3))]), r), (K + lift * np.eye(3)) @ r)
