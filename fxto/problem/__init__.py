"""What the user states, validated. A problem file and the Python API give the same objects."""
