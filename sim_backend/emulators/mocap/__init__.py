"""Capture systems on loopback, which stream the world's targets over NatNet or Qualisys's protocol."""

from sim_backend.emulators.mocap.motive import VirtualMotive
from sim_backend.emulators.mocap.qtm import VirtualQtm

CAPTURE_SYSTEMS = {"natnet": VirtualMotive, "qualisys": VirtualQtm}
