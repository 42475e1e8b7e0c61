"""SINR and beamformers."""
