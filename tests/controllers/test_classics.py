"""The field's classic cases, against values from a separate continuous-time program."""

import json

import control
import numpy as np
import pytest
from loops import classical, error_of, rms, simulate
from support import make, shared

import adaptsim
from adaptsim.controllers import PolePlacement
from adaptsim.envs import Sinusoid, Square


@pytest.fixture(scope="module")
def values():
    return json.loads(shared("control/values.json").read_text())


def check(expected, found):
    for name, entry in expected.items():
        if name != "horizon":
            np.testing.assert_allclose(found[name](), entry["value"], 0, entry["abs_tol"], err_msg=name)


def at(data, name, time):
    return data[name].values[np.abs(data.time.values - time).argmin()]


ROHRS = {
    "sine": {"reference": Sinusoid(16.1, 1.85, offset=0.3)},
    "disturbance": {"reference": 2.0, "output_disturbance": Sinusoid(8, 0.5)},
}
CURES = {"none": {}, "sigma": {"sigma": 0.1}, "sigma_0.2": {"sigma": 0.2}, "e_mod": {"e_mod": 0.5}}


def rohrs(case, cure, horizon, dt):
    controller = {"kind": "output-feedback", "model": {"num": [3], "den": [1, 3]}, "order": 1, "error": "tracking"}
    loop = {"plant": "rohrs", "controller": controller, "theta0": [1.14, -0.65], "envelope": 10, **ROHRS[case]}
    return simulate(horizon, dt, classical(**CURES[cure]), 0.01, **loop)


@pytest.mark.parametrize(
    "name",
    [
        *(f"sine/{cure}" for cure in CURES),
        *(f"disturbance/{cure}" for cure in ("none", "none/first_400s", "sigma", "e_mod")),
    ],
)
def test_rohrs_counterexample_and_its_cures(name, values):
    # That one loop oscillates by itself, so the error of its period adds up over the run.
    expected, dt = values["rohrs"]["values"][name], 1e-5 if name == "disturbance/e_mod" else 1e-4
    horizon = expected.get("horizon") or round(1.05 * expected["time_abs_y_first_10"]["value"])
    data = rohrs(*name.split("/")[:2], horizon, dt)
    t = data.time.values
    found = {
        "time_abs_y_first_10": lambda: data.diverged_at * dt,
        "time_ky_first_below_-17.0306": lambda: t[np.argmax(data.theta.values[:, 1] < -17.0306)],
        "kr_ky_at_10": lambda: at(data, "theta", 10),
        "peak_abs_y": lambda: np.abs(data.output.values).max(),
        "kr_ky_final": lambda: data.final_theta,
        "rms_y_minus_ym_last_20s": lambda: rms(error_of(data), t, horizon - 20, horizon),
    }
    check(expected, found)


def test_halving_dt_halves_the_distance_to_the_continuous_answer(values):
    exact = values["rohrs"]["values"]["sine/none"]["kr_ky_at_10"]["value"]
    gaps = [np.linalg.norm(rohrs("sine", "none", 10, dt).final_theta - exact) for dt in (0.002, 0.001, 0.0005)]
    assert np.array(gaps[:-1]) / gaps[1:] == pytest.approx([2, 2], rel=0.1)


FIRST_ORDER = {"plant": {"num": [0.5], "den": [1, 1]}, "theta0": [0, 0]}
MODEL = {"num": [2], "den": [1, 2]}


@pytest.mark.parametrize("kind", ["model-reference", "output-feedback"])
@pytest.mark.parametrize("gamma", [0.2, 1, 5])
def test_the_textbooks_lyapunov_design(gamma, kind, values):
    controller = {"kind": kind, "model": MODEL, "error": "tracking"}
    data = simulate(100, 0.001, classical(gamma), 0.01, controller=controller, reference=Square(20), **FIRST_ORDER)
    found = {
        "kr_ky_at_100": lambda: data.final_theta,
        "rms_error_0_20": lambda: rms(error_of(data), data.time, 0, 20),
        "rms_error_80_100": lambda: rms(error_of(data), data.time, 80, 100),
    }
    check(values["lyapunov_mrac"]["values"][f"gamma={gamma}"], found)
    np.testing.assert_allclose(data.final_theta_star, [4, -2])


@pytest.mark.parametrize(
    ("name", "options"),
    [("direct", {"error": "tracking"}), ("composite", {"error": "composite", "weight": 10, "bandwidth": 5})],
)
def test_composite_adaptation_under_a_constant_reference(name, options, values):
    controller = {"kind": "model-reference", "model": MODEL, **options}
    data = simulate(30, 0.001, classical(), 0.01, controller=controller, reference=1.0, **FIRST_ORDER)
    found = {"kr_ky_at_30": lambda: data.final_theta, "rms_error_0_10": lambda: rms(error_of(data), data.time, 0, 10)}
    check(values["finite_excitation"]["values"][f"loop/{name}"], found)


@pytest.mark.parametrize("name", ["keep_zero", "cancel_zero"])
def test_the_textbooks_self_tuner(name, values):
    expected = values["self_tuning_regulator"]["values"]
    law = PolePlacement(2, 2, 1, np.roots([1, -1.3205, 0.4966]), cancel_zeros=name == "cancel_zero")
    loop = {"plant": {"num": [1], "den": [1, 1, 0]}, "reference": Square(50), "theta0": [0, 0, 0.01, 0.2]}
    data = simulate(100, 0.5, {"kind": adaptsim.RLS(p0=[100, 100, 1, 1])}, controller=law, **loop)
    R, S, T = law.design(data.final_theta_star)
    found = {
        "a1_a2_b0_b1": lambda: data.final_theta_star,
        "theta_k_20": lambda: data.theta[20],
        "theta_k_199": lambda: data.theta[199],
        "peak_abs_y": lambda: np.abs(data.output).max(),
        "peak_abs_u": lambda: np.abs(data.input).max(),
        "ideal_r1_s0_s1_t0": lambda: [R[1], *S, T],
    }
    check(expected[name] | expected["true"], found)


DEGREES = {
    "degree1": ([1, 3], {"model": {"num": [1], "den": [1, 1]}}, [-1, -12, 0, 1]),
    "degree2": ([1], {"model": {"num": [4], "den": [1, 4, 4]}, "lead": 1}, [-1, -12, -13, 4]),
}


@pytest.mark.parametrize("name", ["degree1/rich", "degree1/step", "degree2/rich"])
def test_output_feedback(name, values):
    numerator, options, ideal = DEGREES[name.split("/")[0]]
    data = simulate(
        200,
        2e-4,
        classical(10),
        0.01,
        plant={"num": numerator, "den": [1, 3, -10]},
        controller={"kind": "output-feedback", "order": 2, "bandwidth": 2, "error": "tracking", **options},
        reference=1.0 if "step" in name else Sinusoid(0.7, 2) + Sinusoid(3, 3),
        theta0=[0, 0, 0, 0],
    )
    order = [2, 3, 1, 0]  # the values list the gains on (w₁, w₂, y, r)
    found = {
        "peak_abs_error": lambda: np.abs(error_of(data)).max(),
        "rms_error_0_20": lambda: rms(error_of(data), data.time, 0, 20),
        "rms_error_180_200": lambda: rms(error_of(data), data.time, 180, 200),
        "theta_at_200": lambda: data.final_theta.values[order],
    }
    check(values["output_feedback_mrac"]["values"][name], found)
    np.testing.assert_allclose(data.final_theta_star.values[order], ideal, atol=1e-9)


@pytest.mark.parametrize("law", ["first_order", "high_order"])
@pytest.mark.parametrize("W", [1, -0.5, 2])
def test_the_f16_under_the_gradient_law_and_the_high_order_tuner(W, law, values):
    case = values["f16_high_order_tuner"]
    A, b, design = np.array(case["spec"]["A"]), np.array(case["spec"]["b"]), case["values"]["design"]
    K, mu = control.lqr(A, b[:, None], np.diag([0, 0, 1]), 1)[0][0], design["mu"]["value"]
    controller = {"kind": "model-reference", "nominal": "f-16", "baseline": {"Q": [0, 0, 1], "R": 1}, "integral": True}
    controller |= {"error": "tracking", "Q": 2}
    tuner = {"kind": "continuous-hot", "normalize": "filter", "gamma": 0.1, "beta": mu, "epsilon": 1 / mu}
    # Here θ* is 0 and the law starts W·K away from it, which gives the same errors. The values' θ is W·K − θ.
    loop = {"plant": "f-16", "controller": controller, "theta0": W * K, "reference": Square(20, 2)}
    data = simulate(60, 0.001, classical(0.1) if law == "first_order" else tuner, 0.01, **loop)
    found = {
        "K": lambda: make("Loop", **loop).unwrapped.controller.baseline[0],
        "theta_at_60": lambda: W * K - data.final_theta,
        "rms_q_error_0_20": lambda: rms(error_of(data), data.time, 0, 20),
        "rms_q_error_40_60": lambda: rms(error_of(data), data.time, 40, 60),
        "V_at_0_and_60": lambda: data.lyapunov[[0, -1]],
        "total_variation_theta": lambda: np.linalg.norm(np.diff(data.theta, axis=0), axis=1).sum(),
    }
    check(case["values"][f"W={W}/{law}"] | {"K": design["K"]}, found)
