"""`threshold` and `optimize`: searches through the settings, guided by a question's answers.

Each has a file of its name and one for its answer. Both get the value of their criterion from `evaluator.py`.
`threshold` closes in on its flips in `narrowing.py`.
"""
