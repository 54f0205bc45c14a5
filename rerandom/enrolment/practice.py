"""A trial to train on. It has a real trial's fields and arms, and nothing of its secret or its people."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path

from rerandom.engines.sequential.arrivals import equal_chances
from rerandom.engines.sequential.coins import keyed_hash
from rerandom.enrolment import kits
from rerandom.enrolment.sites import all_sites, site_column
from rerandom.record.atomic import locked
from rerandom.record.enrolment.database import Record, mark
from rerandom.record.enrolment.entries import Event
from rerandom.record.enrolment.scheme import commitment_to
from rerandom.record.enrolment.seal import checked
from rerandom.record.enrolment.storage import ENROLMENT, is_enrolling
from rerandom.runtime.operator import operator_name
from rerandom.runtime.seeds import seed_text

PRACTICE = "practice"  # the subfolder, and the entry that marks its log
_LIST_SIZE, _KITS_FOR_A_SITE = 200, 100


def is_practice(root: Path) -> bool:
    with checked(root) as record:
        return bool(record.logged(PRACTICE))


def practice_of(root: Path) -> Path:
    """The practice trial's folder. It is begun if it is not there."""
    folder, secret, operator = root / PRACTICE, seed_text(None), operator_name(None)
    folder.mkdir(exist_ok=True)
    with locked(folder / ENROLMENT, required=True):
        if is_enrolling(folder):
            return folder
        with checked(root) as record:
            real, sites = record.scheme, all_sites(record)
        size, chances = equal_chances(_LIST_SIZE, real.ratio)
        scheme = replace(
            real,
            size=size,
            commitment=commitment_to(secret),
            salt=keyed_hash(secret, "salt").hex(),
            # With the real codes, a practice unblinding would give away the real key.
            codes=real.codes and tuple(f"Practice {n + 1}" for n in range(len(real.arms))),
            first_draw=None,
            first_protocol=real.protocol,
        )
        with closing(Record.begun(folder / ENROLMENT, scheme, secret, chances, operator)) as record:
            record.append([Event(PRACTICE, {})], operator)
            if real.protocol.has_kits:
                for site in sites if site_column(real) else [""]:
                    kits.supply(record, site, _KITS_FOR_A_SITE, operator)
            record.save()
            mark(record)
    return folder
