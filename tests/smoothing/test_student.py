import numpy as np
import pytest
from scipy import stats

from smckit._kernels.student import draw_student, student_logpdf


@pytest.mark.parametrize("df", [8, 96])
def test_draws_share_one_scale_in_each_column(df):
    draws = np.empty((2, 100_001))
    draw_student(0.3, 0.6, df, draws)
    assert stats.kstest(draws[1], stats.t(df).cdf).pvalue > 1e-4
    assert stats.kstest((draws**2).mean(axis=0), stats.f(2, df).cdf).pvalue > 1e-4


def test_density():
    scale, x = np.array([[2.0, 0.6], [0.6, 0.5]]), np.random.default_rng(0).normal(size=(2, 9))
    law = stats.multivariate_t(shape=scale, df=8)
    whiten = np.ascontiguousarray(np.linalg.inv(np.linalg.cholesky(scale)))
    np.testing.assert_allclose(student_logpdf(x, whiten, 8.0, law.logpdf([0, 0])), law.logpdf(x.T))
