"""What releases b67327c and 0dcd04d offered keeps working. Add to these lists, and never take."""

import inspect
import re
from operator import attrgetter

import pytest
import typer.main
from launch import python

import fxto
from fxto import blocks
from fxto.cli.commands import app
from fxto.designs import Result, Step
from fxto.problem.materials import Phase, ScanPhase, Scatter, UncertainPhase
from fxto.problem.rules import Mirror, Overhang
from fxto.problem.settings import Execution, Units
from fxto.responses.custom import Fields
from fxto.responses.registry import RESPONSES

FUNCTIONS = {  # the arguments by position, and those by keyword alone
    "load": ("path settings", ""),
    "run": ("problem folder", "resume overwrite callback progress"),
    "evaluate": ("problem design", "samples progress"),
    "compare": ("a b", "problem samples progress"),
    "homogenize": ("problem", "progress"),
    "check": ("problem", "gradients picture progress"),
    "export": ("folder path", "mirror thickness fixed_parts"),
    "response": ("function", ""),
    "result": ("folder", "progress"),
}
BLOCKS = {  # likewise
    "LevelSet": ("mesh", "filter_radius keep_solid keep_void"),
    "LevelSet.start": ("self shape", ""),
    "LevelSet.cut": ("self theta", ""),
    "Space.__init__": ("self level_set degree shape", ""),
    "Space.ghost_penalty": ("self u v", ""),
    "RandomField.__init__": ("self space library", "correlation_length seed"),
    "RandomField.draw": ("self step sample", ""),
    "Cut.assemble": ("self form", ""),
    "Cut.solve": ("self equation u", "petsc_options"),
    "Cut.assign": ("self u values", ""),
    "Cut.differentiate": ("self functional", ""),
    "Cut.regularization": ("self", ""),
    "Cut.to_dolfinx": ("self field", ""),
    "Cut.to_pyvista": ("self", ""),
    "Cut.save": ("self path", ""),
    "Response": ("value gradient", ""),
    "Adam": ("comm", ""),
    "Adam.update": ("self theta objective constraints", "step"),
    "GCMMA": ("comm", "inner_iterations"),
    "GCMMA.update": ("self theta objective constraints", "step evaluate"),
    "check_gradient": ("function theta comm", ""),
}
BLOCK_MEMBERS = {  # all that each class has of its own, so that nothing becomes public by accident
    "LevelSet": "comm points start cut",
    "Space": "dx dgamma ds dS x n h ghost_penalty",
    "RandomField": "library draw",
    "Cut": "assemble solve assign differentiate regularization to_dolfinx to_pyvista save",
    "Response": "value gradient",
    "Adam": "update",
    "GCMMA": "update",
    "GradientCheck": "rate error passed",
}
MATERIAL = "model plane density correlation_length tile_size"
QUANTITY = "response statistic k level where direction exponent case"
TABLES = {  # the keys that are required, and the others
    fxto.Problem: (
        "mesh material",
        "format title seed support load case_weights part design objective constraint optimizer "
        "solver verify units run",
    ),
    fxto.Mesh: ("", "box cells shape file size grid parameters"),
    fxto.Region: ("", "group faces thickness x y z center radius axis length union marker"),
    fxto.Support: ("where", "fix value symmetry case"),
    fxto.Load: (
        "",
        "where force traction pressure body_force acceleration moment at bearing case magnitude "
        "angle axis",
    ),
    fxto.Part: ("where E nu", "density"),
    fxto.Holes: ("", "count spacing radius"),
    Mirror: ("", "x y z"),
    Overhang: ("direction", "angle"),
    fxto.Design: (
        "",
        "holes void start keep_solid keep_void prefer_solid prefer_void max_pieces filter_radius "
        "filter_passes nucleation min_thickness symmetry extrude overhang closed_voids",
    ),
    fxto.Isotropic: ("E nu", MATERIAL),
    fxto.Orthotropic: (
        "E1 E2 G12 nu12",
        f"{MATERIAL} E3 G13 G23 nu13 nu23 build_direction first_axis scatter count",
    ),
    Scatter: ("", "E1 E2 E3 G12 G13 G23"),
    fxto.Library: ("file", f"{MATERIAL} sample"),
    fxto.TwoPhase: (
        "stiff soft",
        f"{MATERIAL} period max_wavenumber resolution volume_fraction images window count solver",
    ),
    fxto.Scan: (
        "images phases",
        f"{MATERIAL} thresholds voxel_size window count solver shape dtype axes dataset",
    ),
    fxto.ChoppedFiber: (
        "fiber matrix volume_fraction aspect_ratio",
        f"{MATERIAL} in_plane_angle out_of_plane_angle orientation orientation_tensor count",
    ),
    Phase: ("E nu", ""),
    ScanPhase: ("E", "nu"),
    UncertainPhase: ("E nu", ""),
    fxto.Term: ("", f"{QUANTITY} weight"),
    fxto.Constraint: ("response", f"{QUANTITY} name max min equals confidence"),
    fxto.Optimizer: (
        "",
        "method step samples final_samples iterations coarse_grids tolerance inner_iterations "
        "penalty design_for",
    ),
    fxto.Solver: ("", "nitsche nitsche_penalty ghost_penalty spring method tolerance petsc"),
    fxto.Verify: ("", "samples refinements buckling stress_margin"),
    Units: ("", "length force stress mass"),
    Execution: ("", "groups checkpoint_every wall_time"),
}
COMMANDS = {
    "init": "",
    "inspect": "--json --page",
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


@pytest.mark.parametrize("name", BLOCKS)
def test_a_block_takes_the_released_arguments_and_needs_no_others(name):
    function = attrgetter(name)(blocks)
    by_position, by_keyword = (names.split() for names in BLOCKS[name])
    bound = inspect.signature(function).bind(*by_position, **{key: key for key in by_keyword})
    assert all(key == value for key, value in bound.arguments.items())


def test_the_blocks_have_the_released_names_and_no_others():
    assert set(blocks.__all__) == {*BLOCK_MEMBERS, "check_gradient"}
    for name, members in BLOCK_MEMBERS.items():
        block = getattr(blocks, name)
        own = {*vars(block), *inspect.get_annotations(block)}
        assert {it for it in own if not it.startswith("_")} == set(members.split())


def test_the_blocks_are_reached_from_the_package_alone():
    assert "LevelSet" in python("-c", "import fxto; print(fxto.blocks.LevelSet)").stdout


@pytest.mark.parametrize("table", TABLES)
def test_a_table_has_the_released_keys_and_requires_no_others(table):
    required, optional = (set(keys.split()) for keys in TABLES[table])
    assert {key for key, field in table.model_fields.items() if field.is_required()} <= required
    assert required | optional <= set(table.model_fields)


def test_from_dolfinx_takes_any_number_of_tags():
    assert inspect.signature(fxto.from_dolfinx).bind("mesh", "a", "b").args == ("mesh", "a", "b")


def test_results_and_steps_have_the_released_members():
    assert {"summary", "finished", "level_set", "solid"} <= {*Result.__annotations__, *dir(Result)}
    assert {"iteration", "values", "level_set"} <= set(Step.__annotations__)


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_has_the_released_flags(name):
    command = typer.main.get_command(app).commands[name]
    assert set(COMMANDS[name].split()) <= {flag for item in command.params for flag in item.opts}


def test_the_released_errors_responses_and_fields_exist():
    assert issubclass(fxto.InputError, ValueError)
    assert issubclass(fxto.RunError, RuntimeError)
    assert issubclass(fxto.Stopped, Exception)
    names = "strain_energy displacement stress volume mass perimeter regularization bolt_penalty"
    names += " compliance peak_stress buckling frequency overhang_penalty"
    assert set(names.split()) <= set(RESPONSES)
    assert {"u", "strain", "stress", "x", "n", "dx", "ds"} <= set(Fields.__annotations__)


def test_run_is_the_function_even_once_the_subpackage_of_that_name_is_loaded():
    script = "import fxto.run.stopping\nfrom fxto import run\nprint(run, fxto.run)"
    assert re.fullmatch(r"(<function run at \w+>\s){2}", python("-c", script).stdout)
