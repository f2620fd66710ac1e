"""Linear elasticity on the cut solid: enrichment, weak forms and assembly."""
