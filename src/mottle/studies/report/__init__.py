"""`report`: every question that applies to a model, on one page. Start at `report.py`."""
