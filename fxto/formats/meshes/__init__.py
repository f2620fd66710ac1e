"""The nodes, elements and sets that other programs' mesh files and decks list."""
