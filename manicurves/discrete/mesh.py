"""Elements in time, each with the Gauss–Lobatto nodes of one polynomial degree."""

from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from manicurves.arrays import Array, flatten, from_first


class Rule(NamedTuple):
    """Quadrature and differentiation on [0, 1]."""

    nodes: Array
    weights: Array
    derivative: Array


@cache
def lobatto(degree: int) -> Rule:
    polynomial = legendre.Legendre.basis(degree)
    slope = polynomial.deriv()
    roots = np.sort(slope.roots().real)
    roots -= slope(roots) / slope.deriv()(roots)
    nodes = np.r_[-1.0, (roots - roots[::-1]) / 2, 1.0]
    values = polynomial(nodes)
    derivative = 2 * (values[:, None] / values) / (nodes[:, None] - nodes + np.eye(degree + 1))
    derivative -= np.diag(derivative.sum(axis=1))
    return Rule((nodes + 1) / 2, 1 / (degree * (degree + 1) * values**2), derivative)


@cache
def to_modes(degree: int) -> Array:
    """Return the matrix from values at an element's nodes to Legendre coefficients."""
    return np.linalg.inv(legendre.legvander(2 * lobatto(degree).nodes - 1, degree))


class Mesh:
    """Neighbouring elements share a node. Degree 1 is the plain mesh of segments."""

    def __init__(self, breaks: Array, degree: int) -> None:
        self.breaks, self.degree = breaks, degree
        self.widths = breaks[1:] - breaks[:-1]
        self.n_elements = len(self.widths)
        self.n_nodes = self.n_elements * degree + 1

    def __str__(self) -> str:
        return f"{self.n_elements:,} elements of degree {self.degree}"

    @cached_property
    def key(self) -> tuple[int, bytes]:
        return self.degree, self.breaks.tobytes()

    @cached_property
    def elements(self) -> Array:
        """The nodes of each element, (E, degree + 1)."""
        return self.degree * np.arange(self.n_elements)[:, None] + np.arange(self.degree + 1)

    @cached_property
    def times(self) -> Array:
        inner = self.breaks[:-1, None] + self.widths[:, None] * lobatto(self.degree).nodes[:-1]
        return np.append(inner, self.breaks[-1])

    @cached_property
    def weights(self) -> Array:
        return self.widths[:, None] * lobatto(self.degree).weights

    def by_element(self, values: Array) -> Array:
        """Values at the nodes, (N, ...), as a read-only view of each element's, (E, degree + 1, ...)."""
        values = np.ascontiguousarray(values)
        shape = (self.n_elements, self.degree + 1, *values.shape[1:])
        strides = (self.degree * values.strides[0], *values.strides)
        view: Array = np.ndarray(shape, values.dtype, values, strides=strides)
        view.flags.writeable = False
        return view

    def nearest_breaks(self, times: Array) -> Array:
        return np.searchsorted((self.breaks[1:] + self.breaks[:-1]) / 2, times)

    def locate(self, times: Array) -> tuple[Array, Array]:
        """The element of each time, and how far through it the time is."""
        elements = np.searchsorted(self.breaks[1:-1], times, side="right")
        return elements, (times - self.breaks[elements]) / self.widths[elements]

    def end_slopes(self, values: Array) -> Array:
        """The slopes, at each element's two ends, of its polynomial through values at the nodes."""
        grouped = self.by_element(flatten(values))
        stencil = lobatto(self.degree).derivative[:: self.degree] / self.widths[:, None, None]
        return (stencil @ from_first(grouped)).reshape(self.n_elements, 2, *values.shape[1:])

    def of_degree(self, degree: int) -> "Mesh":
        return self if degree == self.degree else Mesh(self.breaks, degree)

    def split(self, counts: Array) -> "Mesh":
        """Cut each element into its count of equal pieces."""
        if (counts == 1).all():
            return self
        owners = np.repeat(np.arange(self.n_elements), counts)
        ranks = np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]
        inner = self.breaks[owners] + self.widths[owners] * ranks / counts[owners]
        return Mesh(np.append(inner, self.breaks[-1]), self.degree)

    def graded(self, times: Array, width: float) -> "Mesh":
        """Halve the elements that touch the times until none is wider than `width`."""
        mesh = self
        while mesh.widths.max() > width:
            touched = np.zeros(mesh.n_elements + 1, dtype=bool)
            touched[mesh.nearest_breaks(times)] = True
            wide = (touched[:-1] | touched[1:]) & (mesh.widths > width)
            if not wide.any():
                break
            mesh = mesh.split(1 + wide)
        return mesh
