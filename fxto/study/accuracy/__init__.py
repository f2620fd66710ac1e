"""How a response of the real part follows from that of the run's first-order cells."""
