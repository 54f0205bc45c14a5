"""Treatments that change over periods, as in a stepped wedge or a crossover."""
