"""Fixed and floating cash flows: one netted ladder, and one short series in the state a date."""
