"""A trial and its design as plain arrays. Every other package speaks in these types."""
