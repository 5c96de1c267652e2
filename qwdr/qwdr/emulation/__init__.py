"""Real programs at the edge of the model. The model counts their packets, and never sees one."""
