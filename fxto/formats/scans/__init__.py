"""Images and scans, of which any box can be read without the rest."""
