"""What release b67327c offered keeps working. Add to these lists, and never take from them."""

import inspect
import re

import pytest
import typer.main
from launch import python

import fxto
from fxto.cli.commands import app
from fxto.problem.materials import Phase
from fxto.problem.settings import Execution
from fxto.responses.custom import Fields
from fxto.responses.registry import RESPONSES

FUNCTIONS = {  # the arguments by position, and those by keyword alone
    "load": ("path settings", ""),
    "run": ("problem folder", "resume overwrite progress"),
    "evaluate": ("problem design", "samples progress"),
    "compare": ("a b", "problem samples progress"),
    "homogenize": ("problem", "progress"),
    "check": ("problem", "gradients picture progress"),
    "export": ("folder path", "mirror thickness fixed_parts"),
    "response": ("function", ""),
}
MATERIAL = "model plane density correlation_length"
QUANTITY = "response statistic k level where direction exponent case"
TABLES = {
    fxto.Problem: "format title seed mesh material support load case_weights part design objective "
    "constraint optimizer solver verify run",
    fxto.Mesh: "box cells shape file size parameters",
    fxto.Region: "group x y z center radius axis length",
    fxto.Support: "where fix value symmetry",
    fxto.Load: "where force traction pressure body_force acceleration case magnitude angle axis",
    fxto.Part: "where E nu density",
    fxto.Holes: "count spacing radius",
    fxto.Design: "holes void start keep_solid keep_void prefer_solid prefer_void filter_radius",
    fxto.Isotropic: f"{MATERIAL} E nu",
    fxto.Library: f"{MATERIAL} file",
    fxto.TwoPhase: f"{MATERIAL} stiff soft period max_wavenumber resolution volume_fraction images "
    "window count solver",
    fxto.ChoppedFiber: f"{MATERIAL} fiber matrix volume_fraction aspect_ratio in_plane_angle "
    "out_of_plane_angle orientation count",
    Phase: "E nu",
    fxto.Term: f"{QUANTITY} weight",
    fxto.Constraint: f"{QUANTITY} name max min equals",
    fxto.Optimizer: "method step samples final_samples iterations tolerance inner_iterations "
    "penalty design_for",
    fxto.Solver: "nitsche nitsche_penalty ghost_penalty spring method tolerance petsc",
    fxto.Verify: "samples",
    Execution: "groups checkpoint_every wall_time",
}
COMMANDS = {
    "init": "",
    "check": "--gradients --picture --set --responses",
    "run": "--output -o --resume --overwrite --start-from --wall-time --set --responses",
    "evaluate": "--samples --json --set --responses",
    "compare": "--samples --json --set --responses",
    "homogenize": "--output -o --set",
    "export": "--mirror --thickness --fixed-parts",
    "view": "--field --screenshot",
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_takes_the_released_arguments_and_needs_no_others(name):
    signature = inspect.signature(getattr(fxto, name))
    by_position, by_keyword = (names.split() for names in FUNCTIONS[name])
    bound = signature.bind(*by_position, **{key: key for key in by_keyword})
    assert all(key == value for key, value in bound.arguments.items())


@pytest.mark.parametrize("table", TABLES)
def test_a_table_has_the_released_keys_and_requires_no_others(table):
    required = {key for key, field in table.model_fields.items() if field.is_required()}
    assert required <= set(TABLES[table].split()) <= set(table.model_fields)


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_has_the_released_flags(name):
    command = typer.main.get_command(app).commands[name]
    assert set(COMMANDS[name].split()) <= {flag for item in command.params for flag in item.opts}


def test_the_released_errors_responses_and_fields_exist():
    assert issubclass(fxto.InputError, ValueError)
    assert issubclass(fxto.RunError, RuntimeError)
    assert issubclass(fxto.Stopped, Exception)
    names = "strain_energy displacement stress volume mass perimeter regularization bolt_penalty"
    assert set(names.split()) <= set(RESPONSES)
    assert {"u", "strain", "stress", "x", "n", "dx", "ds"} <= set(Fields.__annotations__)


def test_run_is_the_function_even_once_the_subpackage_of_that_name_is_loaded():
    script = "import fxto.run.stopping\nfrom fxto import run\nprint(run, fxto.run)"
    assert re.fullmatch(r"(<function run at \w+>\s){2}", python("-c", script).stdout)
