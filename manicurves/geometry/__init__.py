"""What a space must answer. Only this layer knows geomstats, or which space it has."""

import logging

# Importing geomstats configures the root logger, which is the application's to configure.
_root = logging.getLogger()
_level, _handlers = _root.level, list(_root.handlers)
import geomstats  # noqa: E402, F401

_root.setLevel(_level)
_root.handlers[:] = _handlers
