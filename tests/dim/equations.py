"""The paper's section 3.2, written out as loops in float64, with planes that wrap round."""

import numpy as np


def loop_solve(X, templates, iterations, epsilon_2=0.01, epsilon_1_factor=1.0):
    X, templates = X.astype(float), templates.astype(float)
    w = [template / template.sum() for template in templates]
    v = [template / template.max() for template in templates]
    epsilon_1 = epsilon_1_factor * epsilon_2 / sum(v).max()
    Y = np.zeros((len(templates), *X.shape[1:]))
    for _ in range(iterations):
        R = np.zeros_like(X)
        for j, i, dy, dx in np.ndindex(templates.shape):
            R[i] += v[j][i, dy, dx] * np.roll(Y[j], (dy, dx), (0, 1))
        E = X / np.maximum(epsilon_2, R)
        support = np.zeros_like(Y)
        for j, i, dy, dx in np.ndindex(templates.shape):
            support[j] += w[j][i, dy, dx] * np.roll(E[i], (-dy, -dx), (0, 1))
        Y = np.maximum(epsilon_1, Y) * support
    return Y


def problem(seed, channels=3, count=2, shape=(12, 16), size=(4, 5), batch=1):
    random = np.random.default_rng(seed)
    X = 30 * random.random((batch, channels, *shape), np.float32) ** 3
    return X, 20 * random.random((batch, count, channels, *size), np.float32) ** 3


def assert_close(found, expected, share=2e-4):
    np.testing.assert_allclose(found, expected, rtol=0, atol=share * abs(expected).max())
