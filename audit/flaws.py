"""The probability of failure over CalculiX's stresses. Nothing here uses fxto."""

import itertools

import numpy as np
from scipy.special import roots_jacobi

from audit.calculix import EDGES
from audit.peaks import outside_bands

_GAUSS = 5  # points along each axis of a simplex
_AT_A_TIME = 4000  # simplices, or nodes
_IDLE = 1e-7  # of the highest density at a node: cells with less are left out


def add_flaws(drawn, random, cases):
    """Change a drawn problem to one with a limit on its probability of failure.

    The flaws' strength is left at 1, for `scale_strength` to set.
    """
    tables, volume = drawn.tables, drawn.volume
    kinds = random.choice(["volume", "area", "pores"], random.choice([1, 2], p=[0.75, 0.25]), False)
    if "pores" in kinds or random.random() < 0.3:
        pairs = [{"between": list(it)} for it in itertools.combinations(cases, 2)]
        case = {"case": cases[0]} if len(cases) > 1 else {}
        tables["cycle"] = pairs or [case | {"ratio": float(random.choice([-1, 0, 0.1, 0.5]))}]
    tables["flaws"] = []
    for kind in kinds:
        table = {"model": "weibull", "modulus": random.uniform(5, 25), "strength": 1.0}
        table["area" if kind == "area" else "volume"] = volume / 100
        if kind == "pores":
            size = volume ** (1 / 3) / 1000
            gumbel = {"location": size, "scale": size * random.uniform(0.1, 0.3)}
            table = {"model": "pores", "gumbel": gumbel, "volume": volume / 100}
            table |= {"threshold_range": 2 * np.sqrt(size), "endurance_range": 6.0}
        tables["flaws"].append(table)
    tables["constraint"] = [{"response": "failure_probability"}]
    drawn.probability = float(10.0 ** random.integers(-9, -1))


def scale_strength(tables, factor):
    for table in tables["flaws"]:
        for key in table.keys() & {"strength", "threshold_range", "endurance_range"}:
            table[key] *= factor


def failure_probability(model, steps, tables, summary, factor=1.0):
    """Integrate the flaws of a problem file's `tables`, under a `factor` times the loads."""
    fields = []  # for each cycle: the driving stress at the nodes, and what tells where it counts
    for cycle in tables.get("cycle") or [{"case": case} for case in steps]:
        cases = cycle.get("between") or [cycle.get("case", next(iter(steps)))]
        ends = [factor * _tensors(steps[case].stress) for case in cases]
        ends += [cycle["ratio"] * ends[0]] if "ratio" in cycle else []
        fields.append((_driving(*ends), [outside_bands(model, c, tables, summary) for c in cases]))

    mirrors = [
        model.sets[f"SUPPORT_{i}"] for i, it in enumerate(tables["support"]) if it.get("symmetry")
    ]
    facets, count = model.facets, 0.0
    for nodes in mirrors:
        facets = facets[~np.isin(facets, nodes).all(axis=1)]
    for on_surface, simplices in enumerate((model.cells, facets)):
        at_nodes = _density(tables, np.max([it for it, _ in fields], axis=0), on_surface)
        top = at_nodes[
            np.all([counts(model.points) for _, own in fields for counts in own], 0)
        ].max()
        simplices = simplices[at_nodes[simplices].max(axis=1) > _IDLE * top]
        for first in range(0, len(simplices), _AT_A_TIME):
            some = simplices[first : first + _AT_A_TIME]
            shapes, measures = _rule(model.points[some], model.dim - on_surface)
            places, stress = (shapes @ model.points[some]).reshape(-1, 3), 0.0
            for nodal, bands in fields:
                counted = np.all([counts(places) for counts in bands], axis=0)
                stress = np.maximum(stress, (nodal[some] @ shapes.T).ravel() * counted)
            count += _density(tables, stress, on_surface) @ measures.ravel()
    return -np.expm1(-count * 2 ** len(mirrors))


def _density(tables, stress, on_surface):
    total, stress = np.zeros(len(stress)), np.maximum(stress, 1e-30 * stress.max() + 1e-100)
    for it in tables["flaws"]:
        if it["model"] == "weibull":
            size = it.get("area" if on_surface else "volume", np.inf)
            total += (stress / it["strength"]) ** it["modulus"] / size
            continue
        location, scale = it["gumbel"]["location"], it["gumbel"]["scale"]
        critical = (it["threshold_range"] / (0.65 if on_surface else 0.5)) ** 2 / np.pi
        critical = critical * (1 / (2 * stress) ** 2 - 1 / it["endurance_range"] ** 2)
        larger = np.exp((location - critical) / scale) / it["volume"]
        total += larger * (1.25 / np.sqrt(np.pi) * (critical + scale) if on_surface else 1)
    return total


def _tensors(stress):
    """CalculiX lists xx, yy, zz, xy, yz and zx."""
    return stress[:, [[0, 3, 5], [3, 1, 4], [5, 4, 2]]]


def _driving(first, second=None):
    """Give the largest principal stress, or search all planes for Smith, Watson and Topper's."""
    if second is None:
        return np.linalg.eigvalsh(first)[:, -1].clip(0)
    rows = np.array_split(np.arange(len(first)), 1 + len(first) // _AT_A_TIME)
    return np.concatenate([_worst_plane(first[it], second[it]) for it in rows])


def _worst_plane(first, second):
    offsets = np.random.default_rng(0).normal(size=(200, 3))
    best, rows = np.zeros((len(first), 3)), np.arange(len(first))
    for spread, count in ((1, 200), (0.1, 40), (0.03, 40), (0.01, 40)):
        normals = (
            best[:, None] + spread * offsets[:count] * (np.arange(count) >= (spread < 1))[:, None]
        )
        normals /= np.linalg.norm(normals, axis=2, keepdims=True)
        a, b = (np.sum(normals @ it * normals, axis=2) for it in (first, second))
        squares = np.maximum(a, b) * np.abs(a - b) / 2
        best = normals[rows, squares.argmax(axis=1)]
    return np.sqrt(squares.max(axis=1).clip(0))


def _rule(nodes, dim):
    """Give the shape functions (points, nodes) and the measures (n, points) of curved simplices."""
    axes = [roots_jacobi(_GAUSS, dim - 1 - k, 0) for k in range(dim)]
    cube = (1 + np.array(list(itertools.product(*(x for x, _ in axes))))) / 2
    weights = np.prod(list(itertools.product(*(w / w.sum() for _, w in axes))), axis=1)
    left = np.cumprod(np.column_stack([np.ones(len(cube)), 1 - cube]), axis=1)
    shares, (a, b) = (
        left * np.column_stack([cube, np.ones(len(cube))]),
        EDGES[: nodes.shape[1] - dim - 1].T,
    )

    def shapes(at):
        return np.hstack([at * (2 * at - 1), 4 * at[:, a] * at[:, b]])

    steps = np.eye(dim + 1)[1:] - np.eye(dim + 1)[0]
    slopes = np.stack([(shapes(shares + it) - shapes(shares - it)) / 2 @ nodes for it in steps], 2)
    sizes = np.sqrt(np.abs(np.linalg.det(slopes @ slopes.swapaxes(2, 3))))
    return shapes(shares), sizes * weights / (1, 2, 6)[dim - 1]
