"""The geometry of a space. Only this layer knows geomstats, or which space it has.

`base` is the interface that the solver uses, and `product` and `pullback` combine geometries. `spaces`
holds the closed forms, and `plugins` makes a geometry from any other space's methods. `routes` chooses
among them, and `admission` turns the user's points and vectors into nodes and coordinates.
"""

import logging
import warnings

# Importing geomstats warns about its own importer, and configures the application's root logger.
_root = logging.getLogger()
_level = _root.level
_handlers = list(_root.handlers)
with warnings.catch_warnings(action="ignore", category=ImportWarning):
    import geomstats  # noqa: F401
_root.setLevel(_level)
_root.handlers[:] = _handlers
