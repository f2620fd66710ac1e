"""Files for people: ParaView, STL, pictures and the report."""
