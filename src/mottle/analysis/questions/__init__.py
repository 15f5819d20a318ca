"""A folder for each question, named like its command. Each starts at `question.py`, and none imports another."""
