"""Simulated tables for tests."""

import numpy as np
import pandas as pd


def normal_table(n, p, seed=0, **columns):
    """Ids `u0001`... in the column `id`, normal covariates `x0`..., and any further columns."""
    values = np.random.default_rng(seed).normal(size=(n, p))
    table = pd.DataFrame(values, columns=[f"x{j}" for j in range(p)])
    table.insert(0, "id", [f"u{i + 1:04d}" for i in range(n)])
    return table.assign(**columns)
