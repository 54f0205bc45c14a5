"""Results as people read them: summaries, Table 1, plots and the HTML report."""
