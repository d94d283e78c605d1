"""The RADIUS front end."""
