"""The part as a mesh of second order with its supports and loads, for another solver."""
