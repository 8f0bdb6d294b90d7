"""How sure a smoothed curve is, on one factor of its space. `deviations.py` has the algebra."""

from typing import NamedTuple

import numpy as np

from manicurves.arrays import Array, in_chunks
from manicurves.discrete.deviations import Chain, Deviations
from manicurves.discrete.formulation import MAX_BLOCK_NUMBERS, Formulation
from manicurves.discrete.geodesics import continued, tides
from manicurves.discrete.mesh import Mesh
from manicurves.discrete.noise import Whitening
from manicurves.discrete.offsets import transports
from manicurves.discrete.terms import Samples
from manicurves.discrete.trace import Trace
from manicurves.errors import InputError

# Knots are at most this far apart in radians of curvature, and in widths of the layer that tension makes.
# A cubic then follows a deviation to about a thousandth.
_ANGLE_PER_INTERVAL = 0.15
_LAYERS_PER_INTERVAL = 0.5
# Very high tension would otherwise ask for any number of knots.
_MOST_PIECES_FOR_TENSION = 32
# At this many times the samples' whole precision, over the duration cubed, a smoothing leaves the variances
# of a geodesic to 3e-6. A heavier one would only add round-off.
_HEAVIEST = 1e3


class Evidence(NamedTuple):
    """The cost is the squared innovations of the samples + smoothing · ∫|∇ₜẋ|² + tension · ∫|ẋ|²."""

    samples: Samples
    whitening: Whitening  # of errors in the samples' own tangent spaces
    smoothing: float
    tension: float


class Posterior:
    """Covariances in units of the noise's variance, over a `span` of times that may pass the curve's ends."""

    def __init__(
        self, formulation: Formulation, trace: Trace, evidence: Evidence, span: tuple[float, float]
    ) -> None:
        self.span = span
        self._geometry = geometry = formulation.geometry
        self._trace = trace
        conditions = formulation.conditions
        mesh = self._knots(np.union1d(formulation.events, span), evidence)
        self._nodes, rates = self._states(mesh.breaks)
        along = tides(geometry, self._nodes, rates)
        if conditions.closed:
            self._nodes[-1] = self._nodes[0]
            along[-1] = along[0]
        held = np.zeros((mesh.n_nodes, 2), dtype=bool)
        held[mesh.nearest_breaks(conditions.pin_times), 0] = True
        held[mesh.nearest_breaks(conditions.velocity_times), 1] = True
        carried = transports(geometry, self._nodes[:-1], self._nodes[1:])
        chain = Chain(mesh.breaks, carried, along, held, conditions.closed)

        places = mesh.nearest_breaks(evidence.samples.times)
        own, earlier, partners = evidence.whitening
        to_samples = self._to_samples(evidence, places)
        whitening = Whitening(own @ to_samples, earlier @ to_samples[partners], partners)
        heaviest = _HEAVIEST * (own**2).sum() / geometry.dim * formulation.duration**3
        self._deviations = Deviations(
            chain, places, whitening, min(evidence.smoothing, heaviest), evidence.tension
        )

    def _to_samples(self, evidence: Evidence, places: Array) -> Array:
        """The transports from knots to samples. They make no difference where every direction is alike."""
        own, earlier, _ = evidence.whitening
        identity = np.eye(self._geometry.dim)
        if not earlier.any() and (own == own[:, :1, :1] * identity).all():
            return np.broadcast_to(identity, own.shape)
        return transports(self._geometry, evidence.samples.nodes, self._nodes[places])

    def _states(self, times: Array) -> tuple[Array, Array]:
        """The curve's nodes, and its velocities' coordinates."""
        geometry = self._geometry
        points, velocities = (continued(self._trace, geometry, times, order) for order in (0, 1))
        nodes = in_chunks(geometry.encode, geometry.node_size, points)
        return nodes, in_chunks(geometry.coordinates, geometry.node_size, nodes, velocities)

    def _knots(self, events: Array, evidence: Evidence) -> Mesh:
        """The events, with more knots where a cubic would not follow a deviation from one to the next."""
        times = np.union1d(self._trace.mesh.times, events)
        paces = self._geometry.angles(*self._states(times))
        travelled = np.append(0.0, np.cumsum(np.diff(times) * (paces[1:] + paces[:-1]) / 2))
        for_curvature = np.diff(np.interp(events, times, travelled)) / _ANGLE_PER_INTERVAL
        layers = np.diff(events) * np.sqrt(evidence.tension / evidence.smoothing)
        for_tension = np.minimum(layers / _LAYERS_PER_INTERVAL, _MOST_PIECES_FOR_TENSION)
        pieces = np.ceil(np.maximum(for_curvature, for_tension)).clip(1)
        if (pieces.sum() - len(pieces)) * (4 * self._geometry.dim) ** 2 > MAX_BLOCK_NUMBERS:
            raise InputError("t is too many turns away for the uncertainty there to fit in memory")
        return Mesh(events, 1).split(pieces.astype(int))

    def total_leverage(self) -> float:
        """The degrees of freedom of all coordinates together."""
        return self._deviations.total_leverage()

    def covariances(self, times: Array, nodes: Array, order: int) -> Array:
        """Those of the points (order 0) or velocities (1), in orthonormal coordinates at these nodes."""
        covariances, knots = self._deviations.at(times, order)
        carried = transports(self._geometry, nodes, self._nodes[knots])
        return carried @ covariances @ carried.mT
