"""Linear elasticity on the cut solid: its weak forms, supports and loads."""
