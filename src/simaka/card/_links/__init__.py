"""The ways to reach a real card: a PC/SC reader and a modem."""
