"""The home network: where the keys and profiles are that the store does not have."""
