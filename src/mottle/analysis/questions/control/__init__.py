"""`control`: whether a bounded push makes every cell follow a leader."""
