"""What watches a run without affecting it."""
