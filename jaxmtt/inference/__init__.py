"""Running chains over cores and devices, optimisation and calibration."""
