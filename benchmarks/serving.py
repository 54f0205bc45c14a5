"""Twenty recruiters at once at `rerandom serve`, on loopback: `python -m benchmarks.serving`.

It measures the time to answer, and then kills the server under them and checks that nothing is lost.
"""

import argparse
import http.client
import json
import random
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np

from rerandom import Enrolment
from rerandom.record.enrolment.audit import audit
from rerandom.web.serving.accounts import Accounts

SITES, N_RECRUITERS, MOST_SECONDS = ("North", "South", "East", "West"), 20, 300
PROTOCOL = """
id = "patient"
arms = ["placebo", "drug"]
strata = ["site"]
covariates = ["age", "sex", "sbp"]
blinding = "kits"
[fields]
site = { levels = ["North", "South", "East", "West"] }
sex = { levels = ["female", "male"] }
age = { min = 18, max = 90 }
sbp = { min = 140, max = 220 }
"""


class Server:
    """`rerandom serve` in a process of its own, which keeps its port when it is started again."""

    def __init__(self, folder, *flags):
        self.folder, self.flags, self.port = folder, flags, 0

    def __enter__(self):
        command = [sys.executable, "-c", "from rerandom.cli import main; main()", "serve", str(self.folder)]
        self._process = subprocess.Popen(
            [*command, "--port", str(self.port), *self.flags], stdout=subprocess.PIPE, text=True
        )
        self.address = self._process.stdout.readline().split()[-1]
        self.port = int(self.address.rpartition(":")[2])
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.communicate()

    def restart(self):
        self.__exit__()
        self.__enter__()


def started(folder, n_people, list_size=None):
    """A trial with enough kits, and a token for each recruiter."""
    (folder / "protocol.toml").write_text(PROTOCOL)
    trial = Enrolment.start(folder / "trial", protocol=folder / "protocol.toml", list_size=list_size)
    for site in SITES:
        trial.supply(site, count=n_people // len(SITES) + 40)
    accounts = Accounts(folder / "trial")
    return [accounts.add(f"r{n}", "recruiter", SITES[n % 4], True, "unit") for n in range(N_RECRUITERS)]


def enrol(port, token, id, deadline):
    """The kit and the time to answer. As a data-capture system would, it repeats what got no answer."""
    rng = random.Random(id)
    person = {"patient": id, "age": rng.randint(18, 90), "sbp": rng.randint(140, 220)}
    body = json.dumps(person | {"sex": rng.choice(["female", "male"])})
    while (began := time.monotonic()) < deadline:
        try:
            with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
                connection.request("POST", "/api/participants", body, {"Authorization": f"Bearer {token}"})
                response = connection.getresponse()
                answer = json.load(response)
        except (OSError, http.client.HTTPException, json.JSONDecodeError):
            time.sleep(0.2)
            continue
        assert response.status in (200, 201), answer
        return answer["kit"], time.monotonic() - began
    raise TimeoutError(id)


def crowd(server, tokens, each, first=1, kills=0):
    """{id: (kit, seconds)}, once every recruiter has enrolled `each` people without a pause."""
    answers, deadline, total = {}, time.monotonic() + MOST_SECONDS, each * len(tokens)

    def recruit(number):
        for id in (f"P{first + number * each + n}" for n in range(each)):
            answers[id] = enrol(server.port, tokens[number], id, deadline)

    with ThreadPoolExecutor(len(tokens)) as pool:
        working = [pool.submit(recruit, number) for number in range(len(tokens))]
        for kill in range(1, kills + 1):
            while len(answers) < total * kill / (kills + 1) and not all(w.done() for w in working):
                time.sleep(0.003)
            server.restart()
        for work in working:
            work.result()
    return answers


def check(folder, answers):
    """Every answer is on record, the record passes its audit, and no id or kit was given twice."""
    audit(folder)
    given = Enrolment(folder).log().query("action == 'assign'")
    assert given["id"].is_unique and given["kit"].is_unique
    assert dict(zip(given["id"], given["kit"], strict=True)) == {id: kit for id, (kit, _) in answers.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--each", type=int, default=5, help="people for each recruiter, in each round")
    each, answers = parser.parse_args().each, {}
    with tempfile.TemporaryDirectory() as name:
        tokens = started(Path(name), 3 * each * N_RECRUITERS)
        with Server(Path(name) / "trial") as server:
            for title, some, count, kills in (
                ("One recruiter", tokens[:1], 4 * each, 0),
                ("Twenty at once", tokens, each, 0),
                ("Twenty at once, killed 3 times", tokens, each, 3),
            ):
                new = crowd(server, some, count, len(answers) + 1, kills)
                median, high, most = np.percentile([seconds for _, seconds in new.values()], [50, 95, 100])
                print(f"{title}: median {median:.2f} s, 95% within {high:.2f} s, longest {most:.2f} s")
                answers |= new
        check(Path(name) / "trial", answers)
        print(f"All {len(answers)} answers are on record, and no id or kit was given twice.")


if __name__ == "__main__":
    main()
