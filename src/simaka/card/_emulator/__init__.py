"""Plays a real card for programs that send APDUs."""
