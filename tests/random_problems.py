"""Small random problems, and what must hold for the result of each."""

import numpy as np
from cases import CELL_TYPES, FIBERS, UNIT, history, save, stored_mesh
from grids import SIDES, box, stored_grid
from scipy import sparse
from scipy.sparse.csgraph import connected_components

import fxto
from fxto.design.stored import read_design
from fxto.mesh.box import box_mesh
from fxto.mesh.cover import cover_cells
from fxto.mesh.mesh import Mesh
from fxto.mesh.regions import select_facets, signed_distance


def random_problem(seed, folder, iterations=4):
    """Large steps towards a low volume, so that even a few of them press on the last links."""
    random = np.random.default_rng(seed)
    cell_type = random.choice(list(CELL_TYPES), p=[0.35, 0.4, 0.1, 0.15])
    dim, simplices = CELL_TYPES[cell_type]
    sides = SIDES[:dim]
    counts = random.integers(*{2: ([14, 8], [26, 14]), 3: ([8, 5, 1], [12, 7, 4])}[dim])
    if not simplices and random.random() < 0.3:
        mesh = stored_grid(folder, box(dim), 2.1 / counts[0])
    else:
        even = box_mesh(sides, counts, simplices)
        graded = sides * (even.points / sides) ** random.uniform(0.7, 1.5, dim)
        mesh = stored_mesh(folder, Mesh(str(cell_type), graded, even.cells))

    def span(axis, share):
        low = random.uniform(0, 1 - share) * sides[axis]
        return [low, low + share * sides[axis]]

    def block():
        return {"x": span(0, 0.15), "y": span(1, 0.3)}

    def patch():
        if random.random() < 0.5:
            return {"x": 2, "y": span(1, 0.3)}
        return {"x": span(0, 0.15), "y": int(random.integers(2))}

    def some(chance, make):
        return [make() for _ in range(random.binomial(2, chance))]

    def vector():
        return random.normal(size=dim).tolist()

    loads = some(0.5, lambda: {"where": patch(), "force": vector()})
    loads += some(0.15, lambda: {"where": block(), "body_force": vector()})
    loads += [{"acceleration": vector()}] * (not loads or random.random() < 0.2)
    limits = some(0.2, lambda: {"response": "displacement", "where": patch(), "max": 1e9})
    limits += some(0.15, lambda: {"response": "stress", "where": block(), "max": 1e9})
    start = {"nucleation": 12 * (seed % 3 == 1)} | ({"min_thickness": 0} if seed % 2 else {})
    method = str(random.choice(["adam", "gcmma"]))
    return fxto.Problem(
        seed=seed,
        mesh=mesh,
        material=(FIBERS if random.random() < 0.2 else UNIT) | {"density": 1},
        support=[{"where": {"x": 0, "y": span(1, 0.7)}}, *some(0.2, lambda: {"where": patch()})],
        load=loads,
        part=some(0.2, lambda: {"where": block(), "E": 3, "nu": 0.3}),
        design={"keep_solid": some(0.3, block), "keep_void": some(0.08, block), **start},
        objective={"volume": 1, "strain_energy": float(random.choice([0, 0.01, 1]))},
        constraint=limits,
        optimizer={"method": method, "iterations": iterations, "step": 0.3, "samples": 2},
        solver={"tolerance": 1e-11},
        verify={"samples": 2, "refinements": int(seed % 10 == 0), "buckling": seed % 10 == 1},
    )


def run_and_examine(problem, folder):
    """Whether it ran, and lost solid. The result is examined with a graph of its solid nodes."""
    try:
        summary = fxto.run(problem, folder / "one")
    except fxto.InputError as error:
        assert any(cause in str(error) for cause in ("overlaps", "selects nothing"))
        return False
    assert summary["strain_energy"]["mean"] > 0
    assert history(folder / "one")[:, 2].min() > 0
    assert "steps were dropped" not in " ".join(summary["warnings"])
    design = read_design(folder / "one")
    mesh, solid = design.mesh, design.level_set < 0
    if fxto.check(problem)["warnings"] and summary["loose"]:  # its void zones leave no way
        assert problem.design.keep_void
        assert not any(constraint["met"] for constraint in summary["constraints"])
        return False
    assert (summary["loose"], summary["load_cut_off"]) == ([], False)

    simplices = np.take_along_axis(mesh.cells[:, None], mesh.split.astype(int), axis=2)
    a, b = (x.ravel() for x in np.broadcast_arrays(simplices[..., None], simplices[..., None, :]))
    both = solid[a] & solid[b]
    graph = sparse.coo_array((np.ones(both.sum()), (a[both], b[both])), (len(solid),) * 2)
    body = np.where(solid, connected_components(graph)[1], -1)
    inside = np.ones(len(solid), dtype=bool) if mesh.trim is None else mesh.trim.inside

    def nodes_of(region, on_surface):
        if on_surface:
            return mesh.cells[mesh.boundary.cell[select_facets(mesh, region, "")]].ravel()
        cover = cover_cells(mesh, region, "", snap=False)
        return mesh.cells[cover.rows[cover.share > 0.5 * (cover.share.max() > 0.5)]].ravel()

    whole = [nodes_of(part.where, False) for part in problem.part]
    whole += [nodes_of(load.where, True) for load in problem.load if load.force]
    whole += [nodes_of(c.where, True) for c in problem.constraint if c.response == "displacement"]
    whole += [
        np.flatnonzero(inside & (signed_distance(r, mesh.points, "") < 0))
        for r in problem.design.keep_solid
    ]
    in_part = [nodes_of(load.where, False) for load in problem.load if load.body_force]
    in_part += [nodes_of(c.where, False) for c in problem.constraint if c.response == "stress"]
    in_part.append(np.concatenate([nodes_of(support.where, True) for support in problem.support]))
    main = np.bincount(body[solid]).argmax()
    assert summary["bodies"] == 1 or (problem.design.keep_void and not summary["warnings"])
    if summary["bodies"] == 1:
        assert all((body[nodes] == main).all() for nodes in whole)
        assert all((body[nodes] == main).any() for nodes in in_part)
    return summary["volume"] < 0.95


def assert_ranks_agree(problem, folder, run_on):
    """After `run_and_examine`."""
    path = save(problem, folder / "problem.toml")
    for ranks in (3, 5):
        run_on(ranks, path, "-o", folder / str(ranks))
        np.testing.assert_allclose(
            history(folder / str(ranks)), history(folder / "one"), rtol=1e-8, atol=1e-14
        )
        found, expected = (read_design(folder / name).level_set for name in (str(ranks), "one"))
        np.testing.assert_allclose(found, expected, atol=1e-8)
