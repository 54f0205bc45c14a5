"""`rerandom serve`: one trial's desk, for people with accounts."""
