"""`persistence`: whether each species recovers when rare."""
