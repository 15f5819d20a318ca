"""What the questions share, by concept. Nothing here imports a question."""
