"""Linear elasticity on the cut solid: enrichment, weak forms, assembly and solves."""
