"""How far each cluster, and a whole run, can be trusted."""
