"""The closed surface of a part, from a STEP, .geo, STL or OBJ file."""
