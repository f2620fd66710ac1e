"""The stress within a phase, against laminates, Eshelby's sphere and a directly loaded cell."""

import numpy as np
import pytest
from cases import FIBERS, cantilever, save, study_of
from mpi4py import MPI
from responses.test_smooth_gradients import Probe
from weakest_link import bar

import fxto
from fxto.micro.phases import phase_forms
from fxto.micro.tensors import VOIGT_PAIRS, isotropic_stiffness
from fxto.responses.recovery import von_mises
from fxto.runtime.files import read_arrays, write_arrays

PHASES = {"soft": {"E": 1.0, "nu": 0.35}, "stiff": {"E": 20.0, "nu": 0.2}}
ON_RANKS = """
import sys
import numpy as np
from mpi4py import MPI
import fxto
from fxto.micro.phases import phase_forms

forms = phase_forms(fxto.load(sys.argv[1]).material, 2, 0, MPI.COMM_WORLD)
np.testing.assert_allclose(forms["soft"], np.load(sys.argv[2]), atol=1e-6)
"""


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr("fxto.micro.cache.cache_folder", lambda name: made(tmp_path / name))
    return tmp_path / "libraries"


def made(folder):
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def of_image(folder, image, **keys):
    np.save(folder / "cell.npy", image)
    return fxto.TwoPhase(images=folder / "cell.npy", **PHASES, **keys)


def within(material, dim, stress):
    forms = phase_forms(material, dim, 0, MPI.COMM_SELF)
    return {name: np.sqrt(stress @ it[0] @ stress) for name, it in forms.items()}


def layers(dim):
    """A quarter is stiff. They are stacked along x."""
    return np.broadcast_to((np.arange(8) < 2).reshape(-1, *[1] * (dim - 1)), (8, 4, 4)[:dim])


def in_laminate(stress, dim, plane):
    """The layers share their traction, and the strain along them."""
    tensors = [isotropic_stiffness(**it, dim=dim, plane=plane) for it in PHASES.values()]
    across, unit = np.array([0 in it for it in VOIGT_PAIRS[dim]]), np.eye(len(stress))
    soft, stiff = (np.where(across[:, None], C, unit) for C in tensors)
    matrix = np.block([[soft, -stiff], [0.75 * tensors[0], 0.25 * tensors[1]]])
    strains, found = np.linalg.solve(matrix, np.append(0 * stress, stress)).reshape(2, -1), {}
    for (name, phase), C, strain in zip(PHASES.items(), tensors, strains, strict=True):
        own = C @ strain
        held = phase["nu"] * (own[0] + own[1]) * (plane == "strain")
        found[name] = von_mises(own if dim == 3 else np.array([*own[:2], held, 0, 0, own[2]]))
    return found


@pytest.mark.parametrize("solver", ["fft", "dolfinx"])
@pytest.mark.parametrize(("dim", "plane"), [(2, "stress"), (2, "strain"), (3, "stress")])
def test_a_laminate_has_its_closed_form(dim, plane, solver, tmp_path):
    material = of_image(tmp_path, layers(dim), plane=plane, solver=solver)
    stress = np.random.default_rng(0).normal(size=3 * dim - 3)
    assert within(material, dim, stress) == pytest.approx(in_laminate(stress, dim, plane), rel=1e-3)


def test_flat_fibres_are_a_laminate():
    phases = {"fiber": PHASES["stiff"], "matrix": PHASES["soft"]}
    material = fxto.ChoppedFiber(**phases, volume_fraction=0.25, aspect_ratio=1e-6, count=1)
    for dim, plane in ((3, "stress"), (2, "strain")):
        stress = np.random.default_rng(0).normal(size=3 * dim - 3)
        found = within(material.model_copy(update={"plane": plane}), dim, stress)
        exact = in_laminate(stress, dim, plane)
        assert [found["matrix"], found["fiber"]] == pytest.approx(list(exact.values()), rel=1e-3)


def test_a_lone_sphere_has_eshelbys_stress():
    phases = {"fiber": {"E": 5, "nu": 0.2}, "matrix": {"E": 1, "nu": 0.2}}
    material = fxto.ChoppedFiber(**phases, volume_fraction=1e-4, aspect_ratio=1, count=1)
    found = within(material, 3, np.eye(6)[0])
    assert found == pytest.approx({"fiber": 2 * 5 / (5 + 1), "matrix": 1}, rel=1e-3)


def directly_loaded(image, strain):
    """Stretch a cell that is its own mirror image between sliding walls, with plain DOLFINx.

    Returns its mean stress, and the root mean square of the von Mises stress in each phase.
    """
    import ufl
    from dolfinx import fem, mesh
    from scipy.sparse.linalg import spsolve

    box = mesh.create_unit_cube(MPI.COMM_SELF, *image.shape, mesh.CellType.hexahedron)
    space, stiff = (
        fem.functionspace(box, ("P", 1, (3,))),
        fem.Function(fem.functionspace(box, ("DG", 0))),
    )
    stiff.x.array[:] = image[
        *(stiff.function_space.tabulate_dof_coordinates() * image.shape).astype(int).T
    ]
    E, nu = (PHASES["soft"][k] * (1 - stiff) + PHASES["stiff"][k] * stiff for k in ("E", "nu"))

    def hooke(u):
        return (
            E / (1 + nu) * (ufl.sym(ufl.grad(u)) + nu / (1 - 2 * nu) * ufl.div(u) * ufl.Identity(3))
        )

    dx, u, points = ufl.dx(degree=2), fem.Function(space), space.tabulate_dof_coordinates()
    form = ufl.inner(hooke(ufl.TrialFunction(space)), ufl.grad(ufl.TestFunction(space))) * dx
    matrix = fem.assemble_matrix(fem.form(form)).to_scipy().tocsr()
    free = (np.abs(points - 0.5) < 0.499).ravel()
    u.x.array[:] = (points * strain).ravel()
    u.x.array[free] -= spsolve(matrix[free][:, free], matrix[free] @ u.x.array)
    square = 1.5 * ufl.inner(ufl.dev(hooke(u)), ufl.dev(hooke(u)))
    integrands = [*(hooke(u)[i, i] for i in range(3)), square * (1 - stiff), square * stiff]
    *normal, in_soft, in_stiff = (fem.assemble_scalar(fem.form(it * dx)) for it in integrands)
    found = {
        "soft": np.sqrt(in_soft / (1 - image.mean())),
        "stiff": np.sqrt(in_stiff / image.mean()),
    }
    return np.pad(normal, (0, 3)), found


@pytest.mark.parametrize("loose", [False, True])
def test_a_directly_loaded_cell_has_the_same_stresses(loose, tmp_path, monkeypatch):
    image = np.pad(np.random.default_rng(0).random((6, 6, 6)) < 0.35, (0, 6), "symmetric")
    if loose:  # as large cells are solved
        monkeypatch.setattr("fxto.micro.methods._TIGHT_CELL", 0)
    stress, exact = directly_loaded(image, [1, -0.2, 0.3])
    found = within(of_image(tmp_path, image, solver="fft"), 3, stress)
    assert found == pytest.approx(exact, rel=0.01 if loose else 1e-3)


def test_cells_that_were_cached_without_their_stresses_are_solved_again(cache, tmp_path):
    material, stress = of_image(tmp_path, layers(2)), np.ones(3)
    first = within(material, 2, stress)
    (path,) = cache.glob("*/library.npz")
    write_arrays(path, read_arrays(path, skip=["moments"]))
    assert within(material, 2, stress) == pytest.approx(first)
    assert np.isfinite(read_arrays(path)["moments"]).all()


def test_ranks_that_share_a_cell_find_the_same(on_ranks, tmp_path):
    image = np.random.default_rng().random((50, 50)) < 0.4  # a new one is in no cache
    material = of_image(tmp_path, image, solver="dolfinx")
    np.save(tmp_path / "alone.npy", phase_forms(material, 2, 0, MPI.COMM_SELF)["soft"])
    on_ranks(
        3,
        ON_RANKS,
        save(cantilever(material=material), tmp_path / "p.toml"),
        tmp_path / "alone.npy",
    )


def limits():
    return [{"response": "peak_stress", "phase": it, "max": 9} for it in PHASES]


@pytest.mark.parametrize("dim", [2, 3])
def test_a_laminated_bar_has_the_peaks_of_its_layers(dim, tmp_path):
    material = of_image(tmp_path, np.swapaxes(layers(dim), 0, 1))
    problem = bar((2, 1, 1)[:dim], (4, 2, 2)[:dim], 1, [], material=material, constraint=limits())
    exact = list(in_laminate(np.eye(3 * dim - 3)[1], dim, "stress").values())
    summary = fxto.evaluate(problem)
    for found in ([it["value"], it["verified"]["value"]] for it in summary["constraints"]):
        assert found == pytest.approx([exact.pop(0)] * 2, rel=0.01)
    assert summary["cases"]["default"]["peak_stress"] == pytest.approx(1, rel=0.01)


def test_a_run_keeps_its_phases_in_its_folder(tmp_path, no_pictures):
    limit = {"response": "peak_stress", "phase": "Matrix", "max": 90}
    tables = {"optimizer": {"iterations": 1}, "verify": {"samples": 4}}
    summary = fxto.run(cantilever(material=FIBERS, constraint=limit, **tables), tmp_path / "run")
    again = fxto.evaluate(tmp_path / "run")
    assert again["constraints"][0]["value"] == pytest.approx(
        summary["constraints"][0]["value"], 1e-3
    )


@pytest.mark.parametrize("cell_type", ["quadrilateral", "hexahedron"])
def test_the_gradient_of_a_peak_within_a_phase_matches_a_central_difference(cell_type):
    centre = (1, 0.48, 0)[: 2 + (cell_type == "hexahedron")]
    problem = cantilever(
        cell_type,
        material=FIBERS,
        design={
            "void": {"center": centre, "radius": 0.31},
            "filter_radius": 1.3,
            "min_thickness": 0,
        },
        objective={"peak_stress": {"phase": "fiber"}},
    )
    probe = Probe(problem, MPI.COMM_SELF)
    ahead, behind = (probe.at(step).values["peak_stress"][0] for step in (1e-6, -1e-6))
    assert probe.slopes()["peak_stress"] == pytest.approx((ahead - behind) / 2e-6, rel=1e-3)


def test_a_phase_that_the_material_lacks_is_refused(tmp_path):
    np.savez(tmp_path / "old.npz", stiffness=[isotropic_stiffness(1, 0.3, 2)])
    for material, fault in (
        (FIBERS, "no solid phase 'soft'; choose from fiber, matrix"),
        (
            {"model": "library", "file": tmp_path / "old.npz"},
            "write it again with `fxto homogenize`",
        ),
        ({"model": "isotropic", "E": 1, "nu": 0.3}, "has no phases"),
    ):
        with pytest.raises(fxto.InputError, match=f"constraint.0.phase: .*{fault}"):
            study_of(cantilever(material=material, constraint=limits()))
