"""Users' files as arrays: CAD parts, meshes and decks, and scans."""
