"""A card behind wpa_supplicant's `external_sim` interface."""
