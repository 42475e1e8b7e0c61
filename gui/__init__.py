"""The live window. It sees only bus messages and recordings."""
