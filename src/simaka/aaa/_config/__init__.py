"""The server's settings, and the TOML file that gives them."""
