"""Seeded logs whose truth is known, and the dense textbook smoother to judge fits by."""

import numpy as np
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from tests.spaces import points_at, scattered


def wave(times):
    return np.column_stack([np.sin(times), np.cos(0.7 * times), np.sin(0.3 * times)])


def attitudes(times):
    return Rotation.from_rotvec(wave(times))


def degrees_off(rotations, truth):
    """The root mean square angle between them."""
    return np.degrees(np.sqrt(np.mean((rotations.inv() * truth).magnitude() ** 2)))


def filtered(white, correlation):
    """Noise of the same variance, in which each row has this correlation with the next."""
    return lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], white, axis=0)


def decaying(white, times, correlation, step):
    """Noise of the same variance, whose correlation falls to the given one in each `step` of time."""
    noise = white.copy()
    for row, link in enumerate(correlation ** (np.diff(times) / step), 1):
        noise[row] = link * noise[row - 1] + np.sqrt(1 - link**2) * white[row]
    return noise


class Loop:
    """A closed curve of period 2π on one of the listed spaces, and noisy samples of it."""

    def __init__(self, name, times):
        self.space, self.geometry, centre = scattered(name, 1, spread=0.0)
        geometry = self.geometry
        axes = np.arange(geometry.dim)
        centres = np.repeat(centre, len(times), axis=0)
        self.unit = geometry.norm(centre, geometry.scales(centre))[0] / np.sqrt(geometry.dim)
        shape = 0.4 / np.sqrt(geometry.dim) * np.sin(np.outer(times, 1 + axes % 2) + axes)
        self.nodes = geometry.exp(centres, shape * geometry.scales(centres))

    def seen(self, errors):
        """The user's points, off by errors in orthonormal coordinates and in units of the space's scale."""
        steps = np.linalg.solve(self.geometry.coframe(self.nodes), self.unit * errors[:, :, None])[:, :, 0]
        return points_at(self.space, self.geometry, self.geometry.exp(self.nodes, steps))

    def misses(self, points):
        """The distances of the user's points from the truth, in units of the space's scale."""
        geometry = self.geometry
        if np.iscomplexobj(points):
            points = np.stack([points.real, points.imag], axis=-1)
        nodes = geometry.encode(geometry.from_user(points))
        return geometry.norm(self.nodes, geometry.log(self.nodes, nodes)) / self.unit


def textbook(times, points, noise, smoothing, asked, order):
    """The mean and covariance of a Gaussian process, and the estimated variance and degrees of freedom.

    The process is a line with a flat prior plus integrated Brownian motion. `noise` is the covariance of
    all the points' entries together, up to the variance.
    """
    count, dim = points.shape
    identity = np.eye(dim)

    def kernel(s, t, order):
        s, t = np.meshgrid(s - times.min(), t - times.min(), indexing="ij")
        least = np.minimum(s, t)
        return (
            np.where(s < t, s * t - s**2 / 2, t**2 / 2)
            if order
            else s * t * least - (s + t) * least**2 / 2 + least**3 / 3
        )

    lines = np.kron(np.vander(times, 2), identity)
    prior = np.kron(kernel(times, times, 0), identity) / smoothing
    matrix = np.block([[prior + noise, lines], [lines.T, np.zeros((2 * dim, 2 * dim))]])
    system = np.linalg.inv(matrix)
    pulls = system[:, : count * dim] @ points.ravel()
    left = np.trace(noise @ system[: count * dim, : count * dim])
    variance = pulls[: count * dim] @ noise @ pulls[: count * dim] / left
    means, covariances = [], []
    for time in asked:
        line = [1.0, 0.0] if order else [time, 1.0]
        row = np.kron(np.r_[kernel(np.array([time]), times, order)[0] / smoothing, line], identity)
        own = (time - times.min() if order else (time - times.min()) ** 3 / 3) / smoothing
        means.append(row @ pulls)
        covariances.append(variance * (own * identity - row @ np.linalg.solve(matrix, row.T)))
    return np.array(means), np.array(covariances), variance, count - left / dim
