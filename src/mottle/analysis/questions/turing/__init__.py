"""`turing`: whether space destabilises a uniform state."""
