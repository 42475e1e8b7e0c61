"""Geometry, array response, Fisher information and bounds."""
