"""The model of auto_gtwr with dense matrices, from the manual's formulas alone."""

import numpy as np
from scipy.spatial.distance import cdist

ROUGH = {1.35: 0.45, 0.45: 0.38, 0.15: 0.11, 0.05: 0.06}


def layer_matrix(layer, left, right):
    distance = cdist(left[:, :2], right[:, :2])
    gap = np.abs(left[:, 2, None] - right[:, 2])
    if layer.space == 0:
        out = 1.0 * (distance == 0)
    else:
        mixture = ROUGH if layer.rough else {1: 1}
        out = sum(share * np.exp(-((distance / (k * layer.space)) ** 2) / 2) for k, share in mixture.items())
    out *= np.exp(-((gap / layer.time) ** 2) / 2 if layer.smooth else -gap / layer.time)
    if layer.period < np.inf:
        out *= 0.9 * np.cos(2 * np.pi * gap / layer.period) + 0.1 * np.cos(4 * np.pi * gap / layer.period)
    return layer.variance * out


class DenseGp:
    """For a plain problem with an intercept and numeric predictors."""

    def __init__(self, problem, layers, curves=(), centre_variance=np.inf):
        x = problem.design
        self.problem, self.layers = problem, layers
        self.back = np.diag(np.append(1, 1 / x[:, 1:].std(axis=0)))
        self.back[0, 1:] = -x[:, 1:].mean(axis=0) / x[:, 1:].std(axis=0)
        z = self.z = x @ self.back
        covariance = np.eye(len(x))
        for k in range(z.shape[1]):
            covariance += z[:, [k]] * self.with_y(k, problem.places)
        for curve in curves:
            shapes = curve.shapes(x[:, curve.column])
            covariance += curve.variance * shapes @ shapes.T
        self.covariance = covariance
        self.precision = np.linalg.inv(covariance)
        self.weighted = self.precision @ z
        ridge = np.diag(np.append(0, np.full(z.shape[1] - 1, 1 / centre_variance)))
        self.centre_covariance = np.linalg.inv(z.T @ self.weighted + ridge)
        self.centre = self.centre_covariance @ self.weighted.T @ problem.response
        self.duals = self.precision @ (problem.response - z @ self.centre)
        self.leverage = (
            1 - self.precision.diagonal() + (self.weighted @ self.centre_covariance * self.weighted).sum(1)
        )

    def with_y(self, column, places):
        out = np.zeros((len(places), len(self.z)))
        for layer in self.layers:
            if column in layer.columns:
                out += layer_matrix(layer, places, self.problem.places)
        return out * self.z[:, column]

    def coefficients(self, places):
        departures = [self.with_y(k, places) @ self.duals for k in range(len(self.back))]
        return (self.centre + np.column_stack(departures)) @ self.back.T

    def errors(self, places):
        cross = np.array([self.with_y(k, places) for k in range(len(self.back))])
        prior = [
            sum(layer.variance for layer in self.layers if k in layer.columns) for k in range(len(self.back))
        ]
        noise = self.duals @ self.duals / (len(self.z) - self.leverage.sum())
        out = []
        for row in self.back:
            own = np.tensordot(row, cross, 1)
            left = row - own @ self.weighted
            gained = (own @ self.precision * own).sum(axis=1)
            out.append(row**2 @ prior - gained + (left @ self.centre_covariance * left).sum(axis=1))
        return np.sqrt(noise * np.column_stack(out))

    def log_likelihood(self):
        freedom = self.z.shape[0] - self.z.shape[1]
        volume = np.linalg.slogdet(self.covariance)[1] - np.linalg.slogdet(self.centre_covariance)[1]
        return -(freedom * np.log(self.problem.response @ self.duals / freedom) + volume) / 2
