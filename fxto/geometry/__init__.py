"""The background mesh, the level set on it, and the cut that the level set makes."""
