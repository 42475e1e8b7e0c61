"""Hardware-in-the-loop testbed controller for cell-free integrated sensing and communication."""
