"""Keys that a command does not read, so that a `--set` of one does not pass in silence."""

from fxto.cli import console

IN_A_CHECK = ("optimizer", "design.nucleation", "run.wall_time", "run.checkpoint_every", "title")
OF_A_RESULT = (  # the shape and the library are stored
    *("design.holes", "design.void", "design.start", "design.filter_radius"),
    "material.plane",
)
IN_A_LIBRARY = (
    *("title", "support", "load", "case_weights", "part", "design", "objective", "constraint"),
    *("optimizer", "solver", "verify", "run", "material.density", "material.correlation_length"),
    *("material.tile_size", "flaws", "cycle"),
)


def warn_of(settings: list[str] | None, idle: tuple[str, ...]) -> None:
    """Warn of each KEY=VALUE whose key is one of `idle`, or lies within one."""
    for setting in settings or ():
        key = setting.partition("=")[0].strip()
        if any(f"{key.lower()}.".startswith(f"{name}.") for name in idle):
            console.warn(f"--set {key} has no effect here: this command does not use it")
