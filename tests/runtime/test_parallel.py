"""Work handed to a Dask cluster gives the very same results as local threads."""

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster, get_task_stream

from rerandom import Experiment, sampling
from tests.simulated import normal_table

TABLE = normal_table(90, 4, site=np.arange(90) % 3)


def search():
    experiment = Experiment(TABLE, id="id", strata="site", arms={"a": 1, "b": 2}, limits={"x0": 0.05})
    return experiment.design(seed=1, size=900).fingerprint


def algorithm_two():
    x = TABLE.iloc[:30, 1:4].to_numpy()
    result = sampling.balanced_design(x, np.linspace(0.2, 0.6, 30), algorithm=2, seed=1, iterations=2)
    return result.samples.tolist(), result.probabilities.tolist()


def power():
    design = Experiment(TABLE, id="id", strata="site").design(seed=1, size=200)
    return design.power(effect=0.4, r2=0.5, seed=1).to_frame().to_csv()


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options) as cluster, Client(cluster) as connected:
        yield connected


@pytest.mark.slow
@pytest.mark.parametrize("work", [search, algorithm_two, power])
def test_a_cluster_gives_identical_results(client, work):
    local = work()
    with joblib.parallel_config(backend="dask"), get_task_stream(client) as stream:
        remote = work()
    assert stream.data, "no task reached the cluster"
    assert remote == local
