"""Many services as one: members identify the rigs, and a front gives clients one address for them all."""
