"""From a problem to a result: set-up, the loop, the Monte Carlo check, and what is stored."""
