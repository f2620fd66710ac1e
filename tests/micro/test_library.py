"""Library files, the cache, and builds on several ranks."""

import launch
import numpy as np
import pytest
from marks import in_full
from mpi4py import MPI

from fxto.errors import InputError
from fxto.micro import fft_solver
from fxto.micro.library import build_library, library_memory, read_library, write_library
from fxto.micro.tensors import isotropic_stiffness, lame_constants
from fxto.micro.two_phase import cell_cache, microstructure
from fxto.micro.voxel_library import bounds
from fxto.problem.materials import Isotropic, Library, TwoPhase
from fxto.runtime.files import cache_folder

PHASES = {"stiff": {"E": 10, "nu": 0.3}, "soft": {"E": 1, "nu": 0.3}}
FIELD = {**PHASES, "period": 12.566, "max_wavenumber": 25}
SMALL = {**FIELD, "resolution": 16, "count": 4, "solver": "fft"}
FORMS = cache_folder("forms").resolve()
GOOD = np.array([isotropic_stiffness(E, 0.3, 2) for E in (1, 2, 3)])


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("FXTO_CACHE", str(without_libraries(tmp_path / "cache")))
    return tmp_path / "cache"


def without_libraries(folder):
    """A new cache that shares the compiled forms of the usual one."""
    folder.mkdir()
    (folder / "forms").symlink_to(FORMS)
    return folder


def build(keys, dim=2, seed=0, stop_at=None):
    """The library, and the numbers of finished cells that were reported."""
    reports = []

    def progress(done, total):
        reports.append(done)
        if done == stop_at:
            raise KeyboardInterrupt

    return build_library(TwoPhase(**keys), dim, seed, MPI.COMM_SELF, progress), reports


def sample_cells(material, dim, seed, count):
    return list(map(microstructure(material, dim, seed).cells.cell, range(count)))


def mean_bounds(material):
    micro = microstructure(material, 2, 0)
    return bounds(micro.lame, micro.shares(cell_cache(material, 2, 0)).mean(axis=0), 2)


def spoilt(index, value):
    stiffness = GOOD.copy()
    stiffness[index] = value
    return stiffness


def test_an_isotropic_library_is_hookes_law():
    material = Isotropic(E=2, nu=0.3, plane="strain")
    found = build_library(material, 2, 0, MPI.COMM_SELF)
    assert np.array_equal(found, [isotropic_stiffness(2, 0.3, 2, "strain")])


def test_files_open_with_and_without_a_format_version(tmp_path):
    write_library(tmp_path / "ours.npz", GOOD)
    np.savez_compressed(tmp_path / "theirs.npz", stiffness=GOOD.astype(np.float32))
    assert np.array_equal(read_library(tmp_path / "ours.npz", 2), GOOD)
    material = Library(file=tmp_path / "theirs.npz")
    assert np.allclose(build_library(material, 2, 0, MPI.COMM_SELF), GOOD)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"C": GOOD}, r"no array `stiffness` \(it holds C\)"),
        ({"stiffness": GOOD[0]}, "has shape"),
        ({"stiffness": GOOD[:0]}, "has shape"),
        ({"stiffness": np.eye(6)[None]}, r"2D mesh needs \(n, 3, 3\)"),
        ({"stiffness": GOOD + 0j}, "real numbers"),
        ({"stiffness": GOOD.astype(object)}, "plain arrays"),
        ({"stiffness": spoilt((1, 0, 0), np.nan)}, "entry 1 holds NaN"),
        ({"stiffness": spoilt((2, 0, 1), 0.0)}, "entry 2 is not symmetric"),
        ({"stiffness": spoilt((1, 2, 2), -1.0)}, "entry 1 is not positive definite"),
        ({"stiffness": spoilt(0, 0.0)}, "entry 0 is not positive definite"),
        ({"stiffness": GOOD, "format_version": 2}, "upgrade fxto"),
    ],
)
def test_bad_files_are_refused_by_name(tmp_path, arrays, message):
    np.savez(tmp_path / "bad.npz", **arrays)
    with pytest.raises(InputError, match=f"^material.file: .*bad.npz.*{message}"):
        read_library(tmp_path / "bad.npz", 2)


@pytest.mark.parametrize("dim", [2, 3])
def test_each_entry_is_the_tensor_of_its_sample_cell(dim):
    keys = {**SMALL, "resolution": 8, "plane": "strain"}
    lame = np.array([lame_constants(E, 0.3, dim, "strain") for E in (1, 10)])
    cells = sample_cells(TwoPhase(**keys), dim, 3, 4)
    exact = [fft_solver.homogenize(cell, lame, 1e-10) for cell in cells]
    assert np.allclose(build(keys, dim, seed=3)[0], exact, atol=1e-6)


def test_the_bounds_are_the_means_of_the_moduli_and_enclose_the_mean_tensor():
    material, unit = TwoPhase(**SMALL), isotropic_stiffness(1, 0.3, 2)
    stiff = np.mean(sample_cells(material, 2, 0, 4))
    exact = [unit * (10 * stiff + 1 - stiff), unit / (stiff / 10 + 1 - stiff)]
    assert np.allclose(mean_bounds(material), exact)
    mean = build(SMALL)[0].mean(axis=0)
    assert np.allclose(mean_bounds(material), exact)  # now from the cached fractions
    assert np.linalg.eigvalsh([exact[0] - mean, mean - exact[1]]).min() > 0


def test_a_second_build_solves_nothing():
    (first, solved), (second, reports) = build(SMALL), build({**SMALL, "density": 2.0})
    assert (solved, reports) == ([0, 1, 2, 3, 4], [])
    assert np.array_equal(first, second)


def test_a_cache_that_holds_stiff_fractions_is_still_used(cache):
    first = build(SMALL)[0]
    (whole,) = cache.glob("libraries/*/*")
    np.savez(whole, stiffness=2 * first, stiff_fraction=np.ones(4))
    assert np.array_equal(build(SMALL)[0], 2 * first)
    assert np.allclose(mean_bounds(TwoPhase(**SMALL)), isotropic_stiffness(10, 0.3, 2))


def test_another_count_reuses_the_cells():
    four = build(SMALL)[0]
    (six, more), (two, fewer) = build({**SMALL, "count": 6}), build({**SMALL, "count": 2})
    assert (more, fewer) == ([4, 5, 6], [])
    assert np.array_equal(six[:4], four) and np.array_equal(two, four[:2])


@pytest.mark.parametrize(
    "change",
    [
        {"soft": {"E": 1, "nu": 0.2}},
        {"stiff": {"E": 11, "nu": 0.3}},
        {"plane": "strain"},
        {"period": 6},
        {"max_wavenumber": 2},
        {"resolution": 15},
        {"volume_fraction": 0.4},
    ],
)
def test_every_input_has_its_own_cache_entry(change):
    assert not np.allclose(build(SMALL)[0], build({**SMALL, **change})[0])


def test_every_seed_has_its_own_cache_entry():
    assert not np.allclose(build(SMALL)[0], build(SMALL, seed=1)[0])


def test_images_are_cached_by_content_and_not_by_path(tmp_path):
    def built(name, image):
        np.save(tmp_path / name, image)
        return build({**PHASES, "images": tmp_path / name, "solver": "fft"})

    layers = np.indices((4, 4))[0] % 2
    along_y = built("a.npy", layers)[0]
    assert built("b.npy", layers)[1] == []
    assert built("a.npy", layers.T)[0][0, 0, 0] == pytest.approx(along_y[0, 1, 1])


def test_images_of_different_shapes_give_one_tensor_each(tmp_path):
    images = [np.ones((3, 4)), np.zeros((5, 2)), np.eye(6), np.tile(np.eye(6), (2, 1))]
    for number, image in enumerate(images):
        np.save(tmp_path / f"{number}.npy", image)
    found = build({**PHASES, "images": sorted(tmp_path.glob("*.npy")), "solver": "fft"})[0]
    assert np.allclose(found[:2], [isotropic_stiffness(E, 0.3, 2) for E in (10, 1)])
    assert np.allclose(found[2], found[3], atol=1e-6)


def test_an_interrupted_build_keeps_its_cells_and_redoes_damaged_ones(cache):
    with pytest.raises(KeyboardInterrupt):
        build(SMALL, stop_at=3)
    next(cache.glob("libraries/*/cell-1.npz")).write_bytes(b"PK")
    resumed, reports = build(SMALL)
    assert reports == [2, 3, 4]
    (whole,) = cache.glob("libraries/*/*")
    whole.write_bytes(whole.read_bytes()[:-40])
    fresh, reports = build(SMALL)
    assert reports == [0, 1, 2, 3, 4]
    assert np.array_equal(resumed, fresh)
    assert build(SMALL)[1] == []


def test_a_build_that_another_overtakes_gives_the_same_library():
    inner = []

    def overtake(done, total):
        if done == 2:
            inner.append(build(SMALL)[0])

    outer = build_library(TwoPhase(**SMALL), 2, 0, MPI.COMM_SELF, overtake)
    assert np.array_equal(outer, inner[0])
    assert np.array_equal(outer, build(SMALL)[0])


def test_a_full_disk_does_not_cost_the_library(monkeypatch):
    def full(*arguments):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("fxto.micro.cache.write_arrays", full)
    assert len(build(SMALL)[0]) == 4


def test_a_cached_library_loads_no_solver_and_no_decoder(cache):
    build(SMALL)
    script = f"""
import sys
from fxto.micro.library import MPI, build_library, check_material, library_memory
from fxto.problem.materials import TwoPhase
material = TwoPhase(**{SMALL})
check_material(material, 2), library_memory(material, 2)
build_library(material, 2, 0, MPI.COMM_WORLD)
assert not {{"dolfinx", "petsc4py", "numba", "scipy", "PIL"}} & set(sys.modules)
"""
    launch.python("-c", script, FXTO_CACHE=str(cache))


def test_the_memory_estimate_covers_the_six_displacement_fields():
    assert 6 * 3 * 4 * 100**3 < library_memory(TwoPhase(**FIELD), 3) < 2e9


ON_RANKS = f"""
import sys
import numpy as np
from fxto.errors import InputError
from fxto.micro.library import MPI, build_library
from fxto.micro.dolfinx_solver import PeriodicProblem
from fxto.problem.materials import Library, TwoPhase

comm, folder = MPI.COMM_WORLD, sys.argv[1]
reports = []
shared = {{"solver": "dolfinx", "resolution": 48, "count": 2}}
image, lame = np.load(folder + "/image.npy"), np.array([[1.0, 1.0], [20.0, 9.0]])
problem = PeriodicProblem(image.shape, comm)
results = {{
    "apart": build_library(TwoPhase(**{SMALL}), 2, 0, comm, lambda *at: reports.append(at)),
    "shared": build_library(TwoPhase(**{SMALL} | shared), 2, 0, comm),
    "mumps": problem.homogenize(image, lame, 1e-9, True),
    "gamg": problem.homogenize(image, lame, 1e-9, False),
}}
assert reports == ([(done, 4) for done in range(5)] if comm.rank == 0 else [])
refusals = []
for bad in Library(file="absent.npz"), TwoPhase(**{PHASES}, images=folder + "/image.npy", window=9):
    try:
        build_library(bad, 3, 0, comm)
    except InputError as error:
        refusals.append(str(error).split(":")[0])
assert refusals == ["material.file", "material.window"]
np.savez(f"{{folder}}/{{comm.rank}}.npz", **results)
"""


@pytest.mark.parametrize("ranks", [in_full(2), 3])
def test_results_and_refusals_are_the_same_on_any_number_of_ranks(tmp_path, ranks, on_ranks):
    image = np.random.default_rng(0).integers(2, size=(6, 5, 4), dtype=np.uint8)
    np.save(tmp_path / "image.npy", image)
    on_ranks(ranks, ON_RANKS, tmp_path, FXTO_CACHE=str(without_libraries(tmp_path / "other")))
    first, *others = (dict(np.load(tmp_path / f"{rank}.npz")) for rank in range(ranks))
    assert all(np.array_equal(first[key], other[key]) for other in others for key in first)
    assert np.array_equal(first["apart"], build(SMALL)[0])
    alone = build({**SMALL, "solver": "dolfinx", "resolution": 48, "count": 2})[0]
    np.testing.assert_allclose(first["shared"], alone, rtol=0, atol=1e-11)
    exact = fft_solver.homogenize(image, np.array([[1.0, 1.0], [20.0, 9.0]]), 1e-12)
    np.testing.assert_allclose([first["mumps"], first["gamg"]], [exact] * 2, rtol=0, atol=1e-8)


# The spreads of a separate implementation of the method, from 200 cells of its own.
@pytest.mark.parametrize(
    ("period", "wavenumber", "soft", "spread", "mean"),
    [
        (12.566, 25, 1.0, 0.11, 3.0),
        in_full(12.566, 25, 0.1, 0.47, 0.75),
        in_full(6.283, 50, 1.0, 0.22, 3.2),
        in_full(6.283, 50, 0.1, 0.89, 1.2),
    ],
    ids=["Ia", "Ib", "IIa", "IIb"],
)
def test_the_beams_libraries_have_the_known_spread(period, wavenumber, soft, spread, mean):
    keys = {"period": period, "max_wavenumber": wavenumber, "soft": {"E": soft, "nu": 0.3}}
    stiffness = build({**FIELD, **keys})[0]
    assert stiffness.shape == (200, 3, 3)
    # Three standard errors of the difference between two samples of 200.
    assert np.log(stiffness[:, 0, 0] / stiffness[:, 1, 1]).std() == pytest.approx(spread, rel=0.21)
    assert abs(stiffness[:, 0, 0].mean() - mean) < 0.3 * stiffness[:, 0, 0].std()
