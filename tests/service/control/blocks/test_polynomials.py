import numpy as np
import pytest
from numpy.polynomial.polynomial import polyadd, polyfromroots, polymul
from scipy.signal import bilinear

from bumpless.control.blocks.polynomials import SingularError, diophantine, spectral_factor, tustin


@pytest.mark.parametrize(
    ("roots", "mirrored"),
    [([2], [-2]), ([0, 1, -3], [0, -1, -3]), ([1 + 2j, 1 - 2j, -4], [-1 + 2j, -1 - 2j, -4]), ([2j, -2j], [2j, -2j])],
)
def test_the_spectral_factor_of_one_polynomial_mirrors_its_unstable_roots(roots, mirrored):
    assert spectral_factor(-3 * polyfromroots(roots).real) == pytest.approx(3 * polyfromroots(mirrored).real, abs=1e-6)


@pytest.mark.parametrize(("a_size", "b_size", "c_size"), [(2, 1, 3), (4, 2, 6), (6, 4, 10), (3, 7, 4)])
def test_the_diophantine_solution_satisfies_the_equation(a_size, b_size, c_size):
    a, b, c = (np.random.default_rng(size).normal(size=size) for size in (a_size, b_size, c_size))
    x, y = diophantine(a, b, c)
    assert len(y) == a_size - 1
    assert polyadd(polyadd(polymul(a, x), polymul(b, y)), -c) == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize("shared", [-1, -0.3, 0])
def test_a_shared_root_is_refused(shared):
    with pytest.raises(SingularError):
        diophantine(polyfromroots([shared, -2.1]), polyfromroots([shared]), polyfromroots([-5, -6, -7]))


def test_tustin_agrees_with_scipy():
    top, bottom = np.array([1.0, 2, 3, 4]), np.array([5.0, 1, 7, 2])
    ours = np.array([tustin(top, 0.3), tustin(bottom, 0.3)])
    assert ours / ours[1, 0] == pytest.approx(np.array(bilinear(top[::-1], bottom[::-1], fs=1 / 0.3)))
