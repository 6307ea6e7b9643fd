"""Each update rule in plain numpy, on a dense matrix φ, straight from its equations."""

import numpy as np
from scipy.linalg import expm


def gradient(phi, y, theta):
    return phi.conj() @ (phi.T @ theta - y)


def normalizer(phi):
    return 1 + np.linalg.norm(phi, 2) ** 2


def hot(samples, theta, gamma, beta, mu=0.0, l1=0.0, heavy_ball=False):
    start = vartheta = theta

    def descend(phi, y, point, at, step):
        point = point - step * (gradient(phi, y, at) / normalizer(phi) + mu * (at - start))
        return np.sign(point) * np.maximum(np.abs(point) - step * l1, 0)

    for phi, y in samples:
        bar = theta if heavy_ball else descend(phi, y, theta, theta, gamma * beta)
        theta = bar - beta * (bar - vartheta)
        vartheta = descend(phi, y, vartheta, theta, gamma)
    return theta


def heavy_ball(samples, theta, step, momentum=0.0, normalized=False):
    before = theta
    for phi, y in samples:
        change = step * gradient(phi, y, theta) / (normalizer(phi) if normalized else 1)
        before, theta = theta, theta + momentum * (theta - before) - change
    return theta


def nesterov(samples, theta, step, momentum=None):
    ahead, iota = theta, 1.0
    for phi, y in samples:
        following = (1 + np.sqrt(1 + 4 * iota**2)) / 2
        before, theta = theta, ahead - step * gradient(phi, y, ahead)
        ahead, iota = theta + ((iota - 1) / following if momentum is None else momentum) * (theta - before), following
    return theta


def weighted_least_squares(samples, theta, forgetting, p0):
    information = np.eye(len(theta)) / p0
    moment = information @ theta
    for phi, y in samples:
        information, moment = forgetting * information + phi.conj() @ phi.T, forgetting * moment + phi.conj() @ y
    return np.linalg.solve(information, moment)


def kalman(samples, theta, process_variance, noise_variance, p0):
    identity = np.eye(len(theta))
    covariance = p0 * identity
    for phi, y in samples:
        gain = (
            covariance @ phi.conj() @ np.linalg.inv(phi.T @ covariance @ phi.conj() + noise_variance * np.eye(len(y)))
        )
        theta = theta - gain @ (phi.T @ theta - y)
        covariance = covariance - gain @ phi.T @ covariance + process_variance * identity
    return theta


def affine_projection(samples, theta, order, gamma):
    pairs = [pair for phi, y in samples for pair in zip(phi.T, y, strict=True)]
    for end in range(1, len(pairs) + 1):
        rows, targets = map(np.array, zip(*pairs[max(end - order, 0) : end], strict=True))
        weights = np.linalg.solve(rows @ rows.conj().T + np.eye(len(rows)), rows @ theta - targets)
        theta = theta - gamma * rows.conj().T @ weights
    return theta


def adam(samples, theta, step):
    mean = power = 0
    for k, (phi, y) in enumerate(samples, 1):
        g = gradient(phi, y, theta)
        mean, power = 0.9 * mean + 0.1 * g, 0.999 * power + 0.001 * np.abs(g) ** 2
        theta = theta - step * mean / (1 - 0.9**k) / (np.sqrt(power / (1 - 0.999**k)) + 1e-8)
    return theta


def adagrad(samples, theta, step):
    total = 0
    for phi, y in samples:
        g = gradient(phi, y, theta)
        total = total + np.abs(g) ** 2
        theta = theta - step * g / (np.sqrt(total) + 1e-8)
    return theta


def held(samples, theta, gamma, dt, beta=None):
    """The continuous tuner, or without `beta` the gradient flow, by the matrix exponential."""
    n, state = len(theta), np.r_[theta, theta, 1]
    for phi, y in samples:
        rates, scale = np.zeros((2 * n + 1, 2 * n + 1), np.result_type(phi, y)), gamma / normalizer(phi)
        driven = slice(n) if beta is None else slice(n, 2 * n)
        rates[driven, :n], rates[driven, -1] = -scale * phi.conj() @ phi.T, scale * phi.conj() @ y
        if beta is not None:
            rates[:n, :n], rates[:n, n:-1] = -beta * np.eye(n), beta * np.eye(n)
        state = expm(dt * rates) @ state
    return state[:n]


def guarded(samples, theta, truth):
    """The guard, decided with the θ* that the estimator has to do without. It holds until the first stall."""
    velocity, age = 0 * theta, 0
    for phi, y in samples:
        required = 0.25 * np.linalg.norm(phi.T @ theta - y) ** 2 / normalizer(phi)
        carried = age / (age + 3) * velocity
        velocity = carried - gradient(phi, y, theta + carried) / normalizer(phi)
        if np.linalg.norm(theta + velocity - truth) ** 2 > np.linalg.norm(theta - truth) ** 2 - required:
            velocity, age = -gradient(phi, y, theta) / normalizer(phi), 0
        theta, age = theta + velocity, age + 1
    return theta
