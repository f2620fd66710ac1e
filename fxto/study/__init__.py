"""From a problem to the objects on this rank, and the evaluation of one design."""
