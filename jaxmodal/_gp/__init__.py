"""The paper as pure JAX, and a tuned evaluation of the same objective."""
