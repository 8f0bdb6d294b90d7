"""What a space must answer. Only this layer knows geomstats, or which space it has."""

import logging
import warnings

# Importing geomstats warns about its own importer, and configures the application's root logger.
_root = logging.getLogger()
_level, _handlers = _root.level, list(_root.handlers)
with warnings.catch_warnings(action="ignore", category=ImportWarning):
    import geomstats  # noqa: F401
_root.setLevel(_level)
_root.handlers[:] = _handlers
