"""An enrolment makes the same decisions on any processor, so a restored backup gives its arms again.

.ci/run repeats this with another processor's arithmetic. A deliberate change to the rule for waves changes
the hashes of the trials that have them, and must be told in the changelog.
"""

import hashlib

import pytest

import rerandom
from tests.release import enrolments

# The sizes of the waves, the options of `Enrolment.start`, and a hash of every arm in the whole list.
CASES = {
    "waves": ([4, 1, 20, 1, 12, 1, 21], {"strata": "site"}, "155854e4a653cfcc"),
    "ratio": ([1, 9, 30, 1, 1], {"strata": "site", "arms": {"a": 1, "b": 2, "c": 2}}, "9de0c5dfcb7a3ec7"),
    "three-arms": ([36, 1, 1, 8], {"arms": ["a", "b", "c"], "weights": {"age": 3}}, "eca8600bc5b4c194"),
    "clusters": ([36, 24], {"cluster": "ward", "covariates": ["age", "baseline"]}, "16c61a62a0b9deb8"),
    "singly": ([3] * 13, {"strata": "site", "arms": {"a": 1, "b": 2}}, "6bc654d8a96af9c9"),
    "minimization": (
        [35, 5],
        {"method": "minimization", "arms": {"a": 2, "b": 1, "c": 1}},
        "34b333c3f4662b24",
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_every_arm_in_the_list_is_as_pinned(name, tmp_path):
    sizes, options, pinned = CASES[name]
    options = {"id": "id", "covariates": enrolments.COVARIATES, **options}
    enrolment = rerandom.Enrolment.start(tmp_path, list_size=600, seed=enrolments.SECRET, **options)
    people, first = enrolments.people("baseline"), 0
    for size in sizes:
        enrolments.assign(enrolment, people[first : first + size])
        first += size
    arms = enrolment.allocation.design.assignments.astype("u1").tobytes()
    assert hashlib.sha256(arms).hexdigest()[:16] == pinned
