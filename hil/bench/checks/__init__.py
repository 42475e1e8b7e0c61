"""Whether a bench can be built, and whether it will work."""
