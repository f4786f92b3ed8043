"""Samples in the frequency domain."""
