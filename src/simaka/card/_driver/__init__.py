"""Drives a real card through APDUs."""
