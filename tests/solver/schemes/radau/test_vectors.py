"""In a kernel, a vector does what a row does in NumPy."""

import numpy as np

from solver.compiled import kernel, larger, vectors


def mixed(matrix, values, reals, found):
    a, x, pairs, y = vectors(matrix, 3), vectors(values, 3), vectors(reals, 2), vectors(found, 3)
    largest = 0.0
    for k in range(1, len(values)):
        pair = 2 * pairs[k] * pairs[k - 1] + 1 - 3 / pairs[k]
        y[k] = pair[0] / (a[k, 1] * x[k - 1] + 0.5) - (pair[1] - x[k])
        y[k] *= x[k] - 2
        y[0] -= y[k] * 1.5
        largest = larger(largest, y[k][2].imag)
    return largest


def test_a_kernel_computes_what_numpy_does():
    random = np.random.default_rng(0)
    inputs = random.normal(size=(9, 2, 6)).view(complex), random.normal(size=(9, 6)).view(complex)
    reals, (expected, found) = random.normal(size=(9, 2)), np.zeros((2, 9, 3), complex)
    largest = mixed(*inputs, reals, expected)
    np.testing.assert_allclose(kernel(mixed)(*inputs, reals, found), largest, rtol=1e-12)
    np.testing.assert_allclose(found, expected, rtol=1e-12)
