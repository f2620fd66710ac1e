"""Sizes past which a problem is refused at once. They catch slips, and lie far above real use."""

MAX_CELLS = 50_000_000
MAX_RVE_VOXELS = 512**3
MAX_LIBRARY = 100_000
MAX_STEP_SAMPLES = 10_000
MAX_VERIFY_SAMPLES = 1_000_000
MAX_ITERATIONS = 1_000_000
MAX_FILTER_RADIUS = 12.0
MAX_SMOOTH_CELLS = 1_200_000  # by default, since a smooth part takes several times the memory
MAX_IMAGES = 120  # of a place, under all of a design's symmetries
