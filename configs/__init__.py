"""Example settings and the built-in plants, installed as ``streamid.configs``."""
