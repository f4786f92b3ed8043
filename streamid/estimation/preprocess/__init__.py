"""What is settled about the samples before a model is fitted."""
