"""`pattern`: which pattern a run makes."""
