"""The surface of a part, as triangles or segments for people and other programs."""
