"""Optimizers on distributed vectors. They see local parts and global sums, and no mechanics."""
