"""Small models, and their exact samples and densities by means that the package does not use."""

import numpy as np
from scipy import linalg, stats

import macrodiff as md


@md.continuous(
    variables={"y": 0.0},
    shocks={"e": lambda p: p.sigma},
    params={"speed": 0.5, "mean": 2.0, "sigma": 0.3},
)
def ornstein(y, x, p):
    return {"y": md.D(y.y) - p.speed * (p.mean - y.y) - x.e}


def ornstein_covariance(speed, sigma, interval, count, flow):
    """Of a stock, or of means over the intervals."""
    lags, fall = linalg.toeplitz(np.arange(count)), speed * interval
    covariance = sigma**2 / (2 * speed) * np.exp(-fall * lags)
    if not flow:
        return covariance
    own, others = 2 * (fall + np.expm1(-fall)), 4 * np.sinh(fall / 2) ** 2
    return covariance * np.where(lags == 0, own, others) / fall**2


def density(values, mean, covariance):
    seen = ~np.isnan(values)
    mean = np.broadcast_to(mean, values.shape)
    return stats.multivariate_normal(mean[seen], covariance[seen][:, seen]).logpdf(values[seen])


def stationary_covariance(a, b, c, interval, count):
    """Of the stock c s, where Ds = a s + b noise."""
    states = linalg.solve_continuous_lyapunov(a, -b @ b.T)
    return linalg.toeplitz([c @ linalg.expm(a * interval * k) @ states @ c for k in range(count)])
