"""The commands. They import what they need when they run, so that --help is quick."""

import math
import runpy
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import fxto
from fxto.cli import console, idle, ranks
from fxto.errors import InputError, RunError
from fxto.output import tables
from fxto.output.failure import failure_tables
from fxto.runtime.cores import allowed_cores
from fxto.runtime.environment import is_launched, launcher_rank, require_dolfinx

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

ProblemFile = Annotated[Path, Argument(metavar="PROBLEM", help="A problem file.")]
RunFolder = Annotated[Path, Argument(metavar="DIR", help="The folder of a run.")]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a key of the problem. Repeatable."),
]
Responses = Annotated[
    Path | None, Option(metavar="FILE.py", help="Run this Python file, for its @fxto.response.")
]
Samples = Annotated[int | None, Option(help="How many layouts, in place of verify.samples.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]


def _version(asked: bool) -> None:
    if asked:
        console.say(f"fxto {fxto.__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, Option("--version", callback=_version, help="Print the version.")
    ] = False,
) -> None:
    """Design structures made of materials whose microstructure is random."""


@app.command()
def init(name: Annotated[str | None, Argument(help="The demo to copy.")] = None) -> None:
    """List the demos, or copy one here."""
    from fxto.cli import demos

    if name is None:
        console.table(
            [("demo", "what it is"), *((n, demos.title(p)) for n, p in demos.demos().items())]
        )
        console.say("\nCopy one with: fxto init NAME")
    elif launcher_rank() == 0:
        demo, *others = demos.copy_demo(name, Path())
        scripts = "".join(f" --responses {path}" for path in others if path.suffix == ".py")
        command = f"fxto run {demo} -o runs/{demo.stem}{scripts}"
        console.say(f"Wrote {', '.join(map(str, [demo, *others]))}")
        commands = {".py": f"python {demo}", ".ipynb": f"open {demo} in Jupyter"}
        console.say(f"Next: {commands.get(demo.suffix, command)}")


@app.command()
def inspect(
    path: Annotated[Path, Argument(metavar="FILE", help="A STEP, .geo, STL or OBJ file.")],
    as_json: Json = False,
    page: Annotated[
        Path | None, Option(metavar="FILE.html", help="By default NAME.faces.html, here.")
    ] = None,
) -> None:
    """List a CAD part's faces, and write a page on which to click them."""
    from fxto.cli.inspection import inspect_file

    if launcher_rank() == 0:
        inspect_file(path, page, as_json)


@app.command()
def check(
    path: ProblemFile,
    gradients: Annotated[bool, Option("--gradients", help="Also run Taylor tests.")] = False,
    picture: Annotated[Path | None, Option(help="By default NAME.setup.png, here.")] = None,
    settings: Settings = None,
    responses: Responses = None,
) -> None:
    """Validate a problem, and draw its supports and loads."""
    problem = _load(path, settings, responses)
    with console.Display() as display:
        picture = picture or Path(f"{path.stem}.setup.png")
        facts = fxto.check(problem, gradients=gradients, picture=picture, progress=display)
    size = f"{facts['cells']:,} {facts['cell_type']} cells, {facts['nodes']:,} nodes"
    console.say(f"{path} is valid: {size}, about {facts['memory'] / 1e9:.1f} GB")
    if facts["picture"]:
        console.say(f"Supports and loads: {facts['picture']}")
    console.table(tables.force_rows(facts))
    for hint in facts["hints"]:
        console.say(f"\nhint: {hint}")
    for warning in facts["warnings"]:
        console.warn(warning)
    tests = facts.get("gradients", {})
    console.table(tables.gradient_rows(tests))
    if failed := [name for name, test in tests.items() if not test["passed"]]:
        raise RunError(f"the Taylor test failed for {', '.join(failed)}")


@app.command()
def run(
    path: ProblemFile,
    folder: Annotated[Path, Option("--output", "-o", metavar="DIR", help="The run's folder.")],
    resume: Annotated[bool, Option("--resume", help="Go on from the last checkpoint.")] = False,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the run in DIR.")] = False,
    start_from: Annotated[
        Path | None, Option(metavar="DIR", help="Start from this run's design.")
    ] = None,
    wall_time: Annotated[
        float | None, Option(metavar="SECONDS", help="Save and stop by then.")
    ] = None,
    cores: Annotated[
        int | None, Option(metavar="N", min=1, help="By default all that the problem gains from.")
    ] = None,
    settings: Settings = None,
    responses: Responses = None,
) -> None:
    """Optimize, then verify."""
    flags = {"design.start": start_from and start_from.absolute(), "run.wall_time": wall_time}
    problem = _load(path, settings, responses, {k: v for k, v in flags.items() if v is not None})
    ranks.use_spare_core(problem, cores)
    if cores and cores > 1 and not is_launched():
        ranks.start_ranks(cores)
    from fxto import api
    from fxto.run.forecast import Forecast

    def sized(cells: int, dim: int) -> None:
        if not cores and (wanted := ranks.cores_for(cells, dim, problem.run.groups)) > 1:
            raise ranks.Outgrown(wanted)

    try:
        if problem.mesh.cells:
            sized(math.prod(problem.mesh.cells), len(problem.mesh.cells))
        with console.Display((forecast := Forecast()).left) as display:
            summary = api.run_job(problem, folder, resume, overwrite, display, (), sized, forecast)
    except ranks.Outgrown as outgrown:
        ranks.start_ranks(outgrown.cores)
    console.result(summary, False, *_tables(summary))
    console.say(tables.convergence(summary))
    console.say(f"Open {folder / 'report.html'}")


@app.command()
def evaluate(
    path: Annotated[Path, Argument(metavar="PROBLEM|DIR", help="A problem file or run folder.")],
    samples: Samples = None,
    as_json: Json = False,
    settings: Settings = None,
    responses: Responses = None,
) -> None:
    """Check a problem's start design, or a run's result."""
    problem, design = _load(path, settings, responses), path if path.is_dir() else None
    idle.warn_of(settings, idle.IN_A_CHECK + idle.OF_A_RESULT * path.is_dir())
    with console.Display() as display:
        summary = fxto.evaluate(problem, design, samples=samples, progress=display)
    console.result(summary, as_json, *_tables(summary))


@app.command()
def compare(
    a: Annotated[Path, Argument(metavar="A", help="A run folder. Its problem applies to both.")],
    b: Annotated[Path, Argument(metavar="B", help="Another run folder.")],
    samples: Samples = None,
    as_json: Json = False,
    settings: Settings = None,
    responses: Responses = None,
) -> None:
    """Check the results of two runs on common layouts."""
    problem = _load(a, settings, responses)
    idle.warn_of(settings, idle.IN_A_CHECK + idle.OF_A_RESULT)
    with console.Display() as display:
        comparison = fxto.compare(a, b, problem=problem, samples=samples, progress=display)
    console.result(comparison, as_json, tables.comparison_rows(comparison))


@app.command()
def homogenize(
    path: ProblemFile,
    file: Annotated[Path, Option("--output", "-o", metavar="LIB.npz", help="The library file.")],
    settings: Settings = None,
) -> None:
    """Build the material's library of stiffness tensors."""
    problem = _load(path, settings)
    idle.warn_of(settings, idle.IN_A_LIBRARY)
    if file.is_dir() or not file.parent.is_dir():
        raise InputError(f"{file}: give the name of a file, in a folder that exists")
    with console.Display() as display:
        library = fxto.homogenize(problem, progress=display)
        if launcher_rank() == 0:
            from fxto.cli.material import describe_library

            describe_library(problem, library, file)


@app.command()
def export(
    folder: RunFolder,
    file: Annotated[
        Path, Argument(metavar="PART.step", help="A .step, .stl, .3mf, .inp, .msh or .vtu file.")
    ],
    mirror: Annotated[bool, Option("--mirror", help="Mirror across the symmetry planes.")] = False,
    thickness: Annotated[float | None, Option(help="Of a 2D design. By default 1.")] = None,
    fixed_parts: Annotated[bool, Option("--fixed-parts", help="Include fixed parts.")] = False,
) -> None:
    """Write a run's part for CAD, a printer, another solver or ParaView."""
    with console.Display():
        fxto.export(folder, file, mirror=mirror, thickness=thickness, fixed_parts=fixed_parts)
    console.say(f"Wrote {file}")


@app.command()
def view(
    folder: RunFolder,
    field: Annotated[str, Option(help="The field to colour by.")] = "von_mises",
    screenshot: Annotated[Path | None, Option(help="Write a PNG, without a window.")] = None,
) -> None:
    """Show a run's solid in a PyVista window."""
    from fxto.output.view import view

    place = folder
    if not (folder / "solid.vtu").is_file():
        require_dolfinx()
        from mpi4py import MPI

        from fxto.output.unfinished import newest

        with console.Display():
            place = newest(folder, "solid.vtu", MPI.COMM_WORLD)[0]
    if launcher_rank() == 0:
        view(place / "solid.vtu", f"fxto: {folder}", field, screenshot)


@app.command("compile")
def compile_kernels() -> None:
    """Compile the kernels into this installation, so that no first run waits for them."""
    require_dolfinx()
    from fxto.runtime.compile_ahead import install_kernels

    if launcher_rank() == 0:
        console.say(f"The kernels are in {install_kernels(allowed_cores())}")


def _tables(summary: dict[str, Any]) -> list[tables.Rows]:
    limits, responses, *others = tables.summary_tables(summary)
    return [limits, responses, *failure_tables(summary), *others]


def _load(
    path: Path,
    settings: list[str] | None,
    responses: Path | None = None,
    flags: dict[str, Any] | None = None,
) -> Any:
    from fxto.problem.toml import load, parse_setting

    require_dolfinx()
    problem = load(path, dict(map(parse_setting, settings or ())) | (flags or {}))
    if responses is not None:
        if not responses.is_file() or responses.suffix != ".py":
            raise InputError(f"--responses {responses}: is no Python file; check the path")
        runpy.run_path(str(responses))
    return problem
