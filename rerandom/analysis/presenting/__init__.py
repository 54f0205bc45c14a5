"""The results as frames, tables, sentences and a report."""
