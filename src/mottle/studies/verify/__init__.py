"""`verify`: whether an answer is an artefact of the cells, the step or the tolerance. Start at `verify.py`."""
