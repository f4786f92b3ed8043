"""The plant from inputs to outputs, by one weighted fit in the frequency domain."""
