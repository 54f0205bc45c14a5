"""All drawing, from plain arrays and plans. Matplotlib is imported only when something is drawn."""
