"""Level-set topology optimization under microscale uncertainty."""

from fxto.runtime import environment

__version__ = "0.1.0"

environment.prepare()
