"""From design variables to a level set: the filter, the zones and the start design."""
