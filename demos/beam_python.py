"""Case Ia through the Python API

Run it with `python beam_python.py`, or under `mpirun`.
"""

import fxto

problem = fxto.Problem(
    mesh=fxto.Mesh(box=(3, 1), cells=(120, 40)),
    material=fxto.TwoPhase(
        stiff={"E": 10, "nu": 0.3}, soft={"E": 1, "nu": 0.3}, period=12.566, max_wavenumber=25
    ),
    support=[
        fxto.Support(where={"x": 0}, fix=["x"]),
        fxto.Support(where={"x": (2.95, 3), "y": 0}, fix=["y"]),
    ],
    load=[fxto.Load(where={"x": (0, 0.05), "y": 1}, force=(0, -1))],
    design=fxto.Design(
        holes=fxto.Holes(count=(18, 6), radius=1 / 15),
        keep_solid=[{"x": (2.95, 3), "y": (0, 0.025)}],
    ),
    objective={"strain_energy": 0.9, "perimeter": 0.025, "regularization": 0.5},
    constraint=[fxto.Constraint(response="volume", max=0.4)],
    optimizer=fxto.Optimizer(method="gcmma", step=0.05, samples=4, iterations=300),
)
summary = fxto.run(problem, "runs/beam_python")
print("Ψ: mean {mean:.2f}, std {std:.2f}".format_map(summary["strain_energy"]))
