"""`threshold` and `optimize`: searches through the settings, guided by a question's answers."""
