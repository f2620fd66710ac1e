"""The two ways in which fxto refuses or gives up."""


class InputError(ValueError):
    """Something the user gave is wrong. The message names the key or file, and the mend."""


class RunError(RuntimeError):
    """The input is valid, but the work could not be finished."""
