"""The digital twin: the filter and the life of a track."""
