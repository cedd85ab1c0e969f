import numpy as np
import pytest

from bumpless.identification.rls import ChangingForgetting, DirectionalForgetting, Fit

FORGETFUL = [ChangingForgetting(largest_trace=3e3, sensitivity=0.1), DirectionalForgetting(0.95)]


def fed(estimator, fit, regressors, targets):
    for regressor, target in zip(regressors, targets, strict=True):
        fit = estimator.update(fit, regressor, target)
    return fit


@pytest.mark.parametrize("estimator", [ChangingForgetting(3e7, sensitivity=0), DirectionalForgetting(1.0)])
def test_without_forgetting_it_is_least_squares(estimator):
    random = np.random.default_rng(0)
    regressors, targets = random.normal(size=(50, 3)), random.normal(size=50)
    fit = fed(estimator, Fit.guess([0, 0, 0], 1e7), regressors, targets)
    assert fit.parameters == pytest.approx(np.linalg.lstsq(regressors, targets)[0], abs=1e-6)
    assert fit.covariance == pytest.approx(np.linalg.inv(regressors.T @ regressors), abs=1e-6)


@pytest.mark.parametrize("estimator", FORGETFUL)
def test_it_follows_a_change(estimator):
    regressors, fit = np.random.default_rng(0).normal(size=(600, 3)), Fit.guess([0, 0, 0], 1e3)
    for true in ([1, 2, 3], [-3, 2, 9]):
        fit = fed(estimator, fit, regressors, regressors @ true)
    assert fit.parameters == pytest.approx(true, abs=0.1)


@pytest.mark.parametrize("estimator", FORGETFUL)
def test_noise_without_excitation_does_not_inflate_the_covariance(estimator):
    noise = np.random.default_rng(0).normal(size=2000)
    fit = fed(estimator, Fit.guess([0, 0, 0], 1e3), np.ones((2000, 3)), noise)
    assert fit.covariance.trace() <= 3e3
    assert np.linalg.eigvalsh(fit.covariance).min() > 0


def test_an_outlier_cannot_push_the_factor_below_its_floor():
    assert ChangingForgetting(1).update(Fit.guess([0], 1), np.ones(1), 1e6).factor == 0.9


@pytest.mark.parametrize("damage", [{"parameters": [1]}, {"covariance": [[1, 0], [0, np.nan]]}, {"factor": 0}])
def test_a_damaged_fit_is_refused(damage):
    with pytest.raises(ValueError, match="saved fit"):
        Fit.restored(Fit.guess([1, 2], 1).save() | damage, 2)
