"""From a problem and a scalarization to a curve. Only this layer runs pymanopt's optimiser."""
