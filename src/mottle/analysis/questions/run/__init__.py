"""`run`: simulate a model and record its frames."""
