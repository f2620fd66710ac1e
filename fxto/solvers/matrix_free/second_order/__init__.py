"""Second-order elements on 3D grids: their stiffness, and a solver on two levels."""
