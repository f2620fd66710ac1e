"""A whole run: its folder, checkpoints, migrations and stopping."""
