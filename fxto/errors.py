"""The ways in which fxto refuses, gives up or pauses."""


class InputError(ValueError):
    """Something the user gave is wrong. The message names the key or file, and the mend."""


class RunError(RuntimeError):
    """The input is valid, but the work could not be finished."""


class Stopped(Exception):
    """A signal or the wall-time limit stopped a run. It is saved, and can be resumed."""
