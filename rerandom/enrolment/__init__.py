"""A trial that enrols over time: its public object, and the reading and checking of arrivals."""
