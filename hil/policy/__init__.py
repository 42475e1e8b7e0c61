"""Element shapes, robust design and the update schedule."""
