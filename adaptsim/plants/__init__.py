"""Plants: the true systems that environments simulate."""
