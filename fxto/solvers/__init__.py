"""Linear solves for many layouts of one design."""
