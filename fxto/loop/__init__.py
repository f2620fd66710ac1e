"""The optimization loop, with its goals and its schedule."""
