"""Random joints, springs, masses, spins, temperatures and rules for making, added to a problem."""

import numpy as np

SUPPORTS = {
    "plain": 0.12,
    "pin and link": 0.2,
    "two balls": 0.12,
    "spring": 0.14,
    "rigid pin": 0.12,
    "bore": 0.15,
    "flight": 0.15,
}


def mount(drawn, random, sides, cell, bore):
    """Change a drawn problem in place. `bore` is the centre of its bore, or None."""
    tables, dim = drawn.tables, len(sides)
    response, material = tables["constraint"][0]["response"], tables["material"]
    mirrors = [it for it in tables["support"] if it.get("symmetry")]
    kind = random.choice(list(SUPPORTS), p=list(SUPPORTS.values()))
    if kind == "flight" and response in ("buckling", "displacement"):
        kind = "pin and link"
    if kind == "bore" and bore is None:
        kind = "rigid pin"
    modulus = material.get("E", material.get("E1"))
    if kind != "plain":
        held = _supports(kind, random, sides, cell, modulus, bool(mirrors) and dim == 2)
        tables["support"] = held + mirrors
    if kind == "flight":
        tables["inertia_relief"] = True
    if kind == "bore":  # a bearing on the held bore would never reach the part
        if tables["constraint"][0].get("where") == "bore":  # and its displacement is zero
            tables["constraint"][0]["where"] = {"x": sides[0]}
        for number, load in enumerate(tables["load"]):
            if load.pop("bearing", False):
                load["where"] = {"x": sides[0]}
                force, end = drawn.resultants[number][0], np.pad(sides / 2, (0, 3 - dim))
                drawn.resultants[number] = force, np.cross(end * [2, 1, 1], force)

    force = np.linalg.norm(drawn.resultants[0][0])
    mass = sides.prod() * material["density"]
    if kind == "flight" or random.random() < 0.25:
        where = {"y": 0, "x": [0.3 * sides[0], 0.3 * sides[0] + 4 * cell]}
        if kind == "flight" or (mirrors and dim == 2):
            where = {
                "x": 0 if kind == "flight" else sides[0],
                "y": [0.4 * sides[1], 0.6 * sides[1]],
            }
        tables["mass"] = [{"where": where, "mass": random.uniform(0.2, 1) * mass}]
    if random.random() < 0.25:
        centre = [-random.uniform(0, 0.5) * sides[0], 0 if mirrors else sides[1] / 2, 0][:dim]
        spin = {"rate": float(np.sqrt(2 * force / (mass * sides[0]))), "center": centre}
        _add(drawn, {"spin": spin})
    if response != "strain_energy" and random.random() < 0.25:
        material["expansion"] = 1e-5 if "E" in material else [1e-5, 2e-5, 1.5e-5]
        stress = force / (cell ** (dim - 1) * 10)
        rise = float(random.uniform(-1, 1) * stress / modulus / 1e-5)
        if response != "buckling":  # CalculiX takes no temperature in that step
            _add(drawn, {"temperature": rise})
    if "force" in (load := tables["load"][0]) and kind != "bore" and random.random() < 0.3:
        load["rigid"] = True
        load.pop("bearing", None)
    tables["design"] |= _rule(random, sides, cell, tables["design"], bore is None and not mirrors)


def _add(drawn, load):
    drawn.tables["load"].append(load)
    drawn.resultants.append(None)


def _supports(kind, random, sides, cell, modulus, is_half):
    """They lie on the face x = 0 and on the top. `is_half` says that y = 0 is a plane."""
    height, stiffness = sides[1], modulus * cell ** (len(sides) - 2) * random.uniform(0.03, 1)
    low, high = ({"x": 0, "y": it} for it in ([0, 0.3 * height], [0.7 * height, height]))
    top = {"y": height, "x": [0.4 * sides[0], 0.4 * sides[0] + 4 * cell]}
    pin = {"where": low, "joint": "pin", "direction": "z"}
    link = {"where": high, "joint": "link", "direction": [1, random.uniform(-0.3, 0.3)]}
    if not is_half and random.random() < 0.4:
        link = {"where": top, "joint": "link", "direction": "y"}
    link |= {"stiffness": stiffness} if random.random() < 0.3 else {}
    return {
        "pin and link": [pin, link],
        "two balls": [pin, {"where": high, "joint": "ball"}],
        "spring": [{"where": it, "stiffness": stiffness} for it in (low, high)],
        "rigid pin": [pin | {"rigid": True}, link],
        "bore": [{"where": "bore", "joint": "pin"}, {"where": low, "joint": "ball"}],
        "flight": [],
    }[kind]


def _rule(random, sides, cell, design, is_plain):
    kind = random.choice(
        ["none", "draw", "max", "cyclic", "plane"], p=[0.6, 0.12, 0.16, 0.06, 0.06]
    )
    if kind == "draw" and (len(sides) == 3 or (is_plain and "keep_void" not in design)):
        return {"draw": {"direction": "xyz"[len(sides) - 1]}}
    if kind == "max" and len(sides) == 2:
        return {"max_thickness": random.uniform(6, 8) * cell}
    if kind == "cyclic" and is_plain and "keep_void" not in design:
        return {"cyclic": {"count": 2, "center": (sides / 2).tolist()}}
    if kind == "plane" and is_plain and "keep_void" not in design:
        return {"symmetry": [{"point": (sides / 2).tolist(), "normal": [0, -1]}]}
    return {}
