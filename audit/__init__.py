"""Random problems, optimized from default settings, and judged by CalculiX."""
