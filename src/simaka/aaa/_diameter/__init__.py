"""The Diameter front end."""
