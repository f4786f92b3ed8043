"""What the inputs do not explain: the Kalman gain, tones, drift, and the models of output-only rigs."""
