import control
import numpy as np
import pytest
from scipy import linalg, signal
from support import close, make, record

s = control.tf("s")


def plant(A, B, C, **arguments):
    return make("Plant", system={"A": A, "B": B, "C": C}, **arguments)


def random_system(rng, speeds):
    """Two inputs and two outputs, with a real pole, a pair or a double pole at each speed."""
    shapes = [[[-1]], [[-0.3, 1], [-1, -0.3]], [[-1, 1], [0, -1]]]
    A = linalg.block_diag(*(speed * np.array(shapes[rng.integers(3)]) for speed in speeds))
    return A, rng.normal(size=(len(A), 2)) * np.abs(A).max(axis=1, keepdims=True), rng.normal(size=(2, len(A)))


def scaled(rng, A, B, C):
    scale = 10 ** rng.uniform(-12, 12, len(A))
    return A * scale / scale[:, None], B / scale[:, None], C * scale


def rotated(rng, A, B, C):
    Q = linalg.qr(rng.normal(size=A.shape))[0]
    return Q @ A @ Q.T, Q @ B, C @ Q.T


def padded(rng, A, B, C):
    """With an unstable mode that no input reaches, and a copy of a pole that no output sees."""
    for pole in (0.7, A[0, 0]):
        A = np.block([[A, rng.normal(size=(len(A), 1))], [np.zeros(len(A)), pole]])
        A, B, C = A.T, np.c_[C, rng.normal(size=len(C))].T, np.r_[B, 0 * B[:1]].T
    return A, B, C


@pytest.mark.parametrize(
    ("regressor", "speeds", "changes"),
    [
        *(
            (regressor, [0.5, 2], changes)
            for regressor in ("arx", "filter")
            for changes in ([scaled], [rotated], [padded, rotated], [padded, rotated, scaled])
        ),
        ("arx", [0.5, 2, 1e9], [padded, scaled]),
        ("arx", [0.5, 1e3], [padded, rotated, scaled]),
    ],
)
def test_samples_do_not_depend_on_the_state_coordinates(regressor, speeds, changes, rng):
    for _ in range(6):
        system = other = random_system(rng, speeds)
        for change in changes:
            other = change(rng, *other)
        first, second = (record(plant(*form, dt=0.3, regressor=regressor), 60) for form in (system, other))
        for key in ("phi", "y", "truth", "output"):
            close(second[key], first[key], 1e-8)


@pytest.mark.parametrize(
    ("poles", "b", "c", "dt"),
    [
        ([-1, -2], [1e-5, 1e6], [1e5, 1e-6], 0.1),
        ([-1e-3, -2e-3, -1e8], [1, 1, 1], [1, 1, 1], 10),
        ([-1e-3, -2e-3, -1e12], [1e-30, 1e-30, 1e-15], [1, 1, 1], 10),
        ([-1, -2], [1, 1e-7], [1, 1], 0.1),
    ],
)
def test_no_mode_is_lost_to_scaling_or_stiffness(poles, b, c, dt):
    gains, time = -np.multiply(b, c) / poles, dt * np.arange(200)
    env = plant(np.diag(poles), b, c, dt=dt, excitation=1.0).unwrapped
    close(record(env, 200)["y"], -np.expm1(np.outer(time, poles)) @ gains, 1e-12)
    assert env.to_control(env.theta_star).dcgain() == pytest.approx(gains.sum(), rel=1e-10)


@pytest.mark.parametrize("regressor", ["arx", "filter"])
@pytest.mark.parametrize("speed", [1e-6, 1e9, 1e12])
def test_a_transfer_function_may_be_in_any_unit_of_time(speed, regressor):
    envs = [
        make("Plant", system=control.tf(*signal.butter(8, cutoff, analog=True)), regressor=regressor)
        for cutoff in (1, speed)
    ]
    assert envs[1].unwrapped.dt == pytest.approx(0.5 / speed)
    close(record(envs[1], 100)["output"], record(envs[0], 100)["output"])


def test_repeated_factors_cancel():
    env = make("Plant", system=(s + 1) ** 3 / (s + 1) ** 4 / (s + 2), dt=0.1, regressor="filter")
    close(env.unwrapped.theta_star, [3, 2, 1])


def test_rotated_integrators_are_still_integrators(rng):
    env = plant(*rotated(rng, np.eye(3, k=1), np.eye(3)[:, 2:], np.eye(3)[:1]), regressor="filter").unwrapped
    assert env.dt == 0.1
    close(env.theta_star, [0, 0, 0, 1])


def test_what_floats_cannot_hold_is_never_simulated_silently(rng):
    stiff = np.diag([-1e-3, -2e-3, -1e12]), np.ones((3, 1)), np.ones((1, 3))
    with pytest.warns(UserWarning, match="ill-conditioned"):
        plant(*rotated(rng, *stiff), dt=10)
    with pytest.raises(ValueError, match="lose this system to rounding"):
        plant(*stiff, dt=10, regressor="filter")
    with pytest.warns(UserWarning, match="cannot hold the ARX coefficients"):
        make("Plant", system=1 / (s + 1) ** 6, dt=0.001, noise=1e-3)
    with pytest.raises(ValueError, match="overflows within one sample"):
        make("Plant", system=1 / (s - 1), dt=1000)
