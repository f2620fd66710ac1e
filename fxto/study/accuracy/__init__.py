"""How a response of the converged model follows from that of the run's first-order cells."""
