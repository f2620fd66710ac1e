"""Cut finite elements for any physics: the cut, enriched spaces, and assembly of UFL forms."""
