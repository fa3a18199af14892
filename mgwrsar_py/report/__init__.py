"""A fit in words and tables: its warnings, its summary, and the report for a paper."""
