"""A double-blind trial: kits match arms, nothing at the desk hints at one, and what names one is logged."""

import itertools
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rerandom
from rerandom import Enrolment, Experiment, InputError
from rerandom.record.enrolment.audit import audit
from rerandom.record.enrolment.entries import Event, Register, register_of
from rerandom.record.enrolment.kits import Kits, kits_of
from rerandom.record.enrolment.seal import checked
from rerandom.record.errors import VerificationError
from rerandom.record.trial_log import open_log
from rerandom.workflow import analysing, records

pytestmark = pytest.mark.filterwarnings("ignore::rerandom.RerandomWarning")
SITES = 'strata = ["site"]\n[fields]\nsite = { levels = ["North", "South"] }'
TWO, THREE = '["placebo", "verum"]', '["placebo", "verum", "other"]'
UNEQUAL = "{ placebo = 1, verum = 2 }"


def protocol(folder, rest=SITES, arms=TWO):
    folder.mkdir(exist_ok=True)
    text = f'title = "BP"\nid = "patient"\nblinding = "kits"\nlist_size = 120\narms = {arms}\n{rest}'
    (folder / "protocol.toml").write_text(text)
    return folder / "protocol.toml"


def begun(folder, rest=SITES, arms=TWO, seed=0):
    return Enrolment.start(
        folder / "trial", protocol=protocol(folder, rest, arms), seed=f"a long secret, no. {seed}"
    )


def person(number, site="North"):
    return {"patient": f"P{number:02}", "site": site}


def arms_of(folder):
    return {id: each.arm for id, each in audit(folder / "trial").register.people.items()}


def filling(enrolment):
    return dict(enrolment.packing_list()[["kit", "arm"]].to_numpy())


@pytest.mark.parametrize(
    ("rest", "arms"),
    [
        (SITES, UNEQUAL),
        ("", THREE),
        ('covariates = ["site"]', TWO),
        ('cluster = "home"\nstrata = ["site"]', THREE),
        ('cluster = "home"\n[fields]\nsite = {}', UNEQUAL),
    ],
    ids=["strata", "no site", "covariate", "clusters", "field"],
)
def test_each_kit_is_of_its_arm_and_site_and_the_desk_sees_no_arm(tmp_path, arms, rest):
    enrolment = begun(tmp_path, rest, arms)
    sites = ["North", "South"] if rest else [None]
    packed = pd.concat([enrolment.supply(site, count=36).assign(site=site) for site in sites]).set_index(
        "kit"
    )
    people = pd.DataFrame([person(n, sites[n % len(sites)]) | {"home": f"H{n % 6}"} for n in range(12)])
    people = people[[each.name for each in enrolment.fields]]
    with warnings.catch_warnings(record=True) as notices:
        warnings.simplefilter("always")
        given = pd.concat([enrolment.assign(part, confirm=True) for part in (people[:1], people[1:])])
        assert enrolment.assign(people)["kit"].tolist() == given["kit"].tolist()
        kits = [*given["kit"], enrolment.replace_kit("P00", reason="broken")]
    real, ids = arms_of(tmp_path), [*people["patient"], "P00"]
    assert list(given) == ["patient", "kit"] and packed.index.is_unique and len(set(kits)) == 13
    assert packed.loc[kits, "arm"].tolist() == [real[id] for id in ids]
    assert packed.loc[kits, "site"].tolist() == [enrolment.slip(id).site for id in ids]
    assert enrolment.unblind("P03", reason="overdose") == real["P03"]
    seen = [
        enrolment,
        enrolment.log().to_csv(),
        enrolment.stock(),
        enrolment.slip("P03"),
        enrolment.review(people),
    ]
    seen += [records.verify(tmp_path / "trial", None, {}), *(each.message for each in notices)]
    assert not any(arm in str(each) + repr(each) for each in seen for arm in ("placebo", "verum"))


def test_neither_numbers_nor_the_order_of_use_follow_the_arm(tmp_path):
    enrolment = begun(tmp_path, "", UNEQUAL)
    packed = enrolment.supply(count=600)
    assert packed["arm"].value_counts().to_dict() == {"verum": 400, "placebo": 200}
    assert packed["kit"].is_monotonic_increasing
    numbers, verum = packed["kit"].astype(int), packed["arm"] == "verum"
    assert stats.ks_2samp(numbers[verum], numbers[~verum]).pvalue > 0.001
    given = enrolment.assign(pd.DataFrame({"patient": [f"P{n:03}" for n in range(150)]}))["kit"].astype(int)
    assert stats.kstest(given, stats.uniform(100_000, 900_000).cdf).pvalue > 0.001
    for _, kits in given.groupby(given.isin(numbers[verum])):
        assert stats.spearmanr(kits, kits.index).pvalue > 0.001


def test_a_site_stops_when_any_arm_runs_out_whichever_would_come_next(tmp_path):
    refusals, warned = set(), set()
    for seed in range(4):
        enrolment = begun(tmp_path / str(seed), "max_chance = 0.55\n" + SITES, seed=seed)
        enrolment.supply("North", count=24), enrolment.supply("South", count=4)
        low = []
        with pytest.raises(InputError) as refusal:
            for number in itertools.count():
                head = enrolment.head
                enrolment.assign(person(number))
                low.append(enrolment.stock()["low"][0])
        assert pd.Series(arms_of(tmp_path / str(seed))).value_counts().max() == 12
        assert enrolment.head == head and enrolment.stock()["can_enrol"].tolist() == [False, True]
        for step in (
            lambda e=enrolment: e.review(person(99)),
            lambda e=enrolment: e.replace_kit("P00", reason="lost"),
        ):
            with pytest.raises(InputError, match="too few kits"):
                step()
        refusals.add(str(refusal.value)), warned.add(low.index(True))
        enrolment.supply("North", count=24)
        left = enrolment.packing_list("North").query("kit not in @enrolment.log().kit.tolist()")
        assert np.ptp(left["arm"].value_counts().to_numpy()) <= 1
    assert len(refusals) == len(warned) == 1 and warned.pop() < 11


def test_a_wave_is_refused_if_any_allocation_would_lack_kits(tmp_path):
    for seed in range(4):
        enrolment = begun(tmp_path / str(seed), 'cluster = "home"', seed=seed)
        enrolment.supply(count=3)  # one arm has the two kits that the cluster needs
        with pytest.raises(InputError, match="fewer people at once"):
            enrolment.assign(pd.DataFrame({"patient": ["A", "B"], "home": "H"}))
        assert len(enrolment) == 0


def test_a_restored_trial_repeats_its_supplies_and_kits(tmp_path):
    enrolment = begun(tmp_path)
    enrolment.backup(tmp_path / "copy.sqlite")
    copy, other = (Enrolment.restore(tmp_path / "copy.sqlite", tmp_path / name) for name in "ab")
    for each in (enrolment, copy):
        each.supply("North", count=20), each.assign(person(1)), each.replace_kit("P01", reason="lost")
    assert copy.log()["kit"].equals(enrolment.log()["kit"])
    other.supply("north", count=30)
    assert filling(enrolment).items() < filling(other).items()


def test_a_restore_says_to_keep_supplies_in_their_place_among_the_arrivals(tmp_path):
    enrolment = begun(tmp_path)
    enrolment.supply("North", count=20)
    enrolment.backup(tmp_path / "copy.sqlite")
    with pytest.warns(rerandom.RerandomWarning, match="Supplies, replacements and unblindings"):
        right, wrong = (Enrolment.restore(tmp_path / "copy.sqlite", tmp_path / name) for name in "ab")
    wrong.supply("North", count=20)
    for each in (enrolment, right, wrong):
        for number in range(5):
            each.assign(person(number))
    first, second, third = (each.log()["kit"].dropna().tolist() for each in (enrolment, right, wrong))
    assert first == second != third


def test_what_is_remembered_of_a_log_is_not_used_for_a_copy_that_went_another_way(tmp_path):
    enrolment = begun(tmp_path)
    enrolment.supply("North", count=30), enrolment.assign(person(0))
    enrolment.backup(tmp_path / "copy.sqlite")
    trials = {"trial": enrolment, "other": Enrolment.restore(tmp_path / "copy.sqlite", tmp_path / "other")}
    for number, name in enumerate(["trial", "other", "other", "trial", "trial", "other"], 1):
        trials[name].assign(person(number))
        trials[name].correct("P00", {"site": ["North", "South"][number % 2]}, reason="moved")
        with checked(tmp_path / name) as record:
            kits_of(record).pick("North", "verum", "nobody")  # as a request that then fails would
            remembered, read = kits_of(record), Kits(record)
            assert vars(remembered) == vars(read)
            assert register_of(record.entries()) == Register.of(record.entries())


def test_corrections_withdrawals_and_new_sites(tmp_path):
    enrolment = begun(tmp_path)
    enrolment.supply("North", count=20)
    first = enrolment.assign(person(1), operator="nurse")["kit"][0]
    enrolment.correct("P01", {"site": "South"}, reason="wrong site")
    assert enrolment.slip("P01")._replace(time="") == ("BP", "P01", "South", "", "nurse", first, None, False)
    south = enrolment.supply("South", count=20)["kit"].tolist()
    second = enrolment.replace_kit("P01", kit=first, reason="lost")
    assert second in south and enrolment.replace_kit("P01", kit=first, reason="lost") == second
    assert enrolment.assign(person(1, "South"))["kit"][0] == second
    enrolment.withdraw("P01", reason="moved")
    assert enrolment.stock()["left"].tolist() == [19, 19]
    assert enrolment.unblind("P01", reason="rash") == filling(enrolment)[second]
    for step, why in [
        (lambda: enrolment.replace_kit("P01", reason="lost"), "withdrawn"),
        (lambda: enrolment.replace_kit("P01", kit=1, reason="lost"), f"has kit {second}"),
        (lambda: enrolment.unblind("P01", reason=" "), "must say why"),
        (lambda: enrolment.unblind("P02", reason="rash"), "not been enrolled"),
        (lambda: enrolment.supply("East", count=4), "no site 'East'"),
        (lambda: enrolment.supply(count=4), "Say which"),
        (lambda: enrolment.supply("North", count=0), "whole number"),
    ]:
        with pytest.raises(InputError, match=why):
            step()
    enrolment.amend(protocol(tmp_path, SITES.replace('"South"', '"South", "East"')), reason="a third site")
    with pytest.raises(InputError, match="too few kits in stock at 'East'"):
        enrolment.assign(person(2, "East"))
    east = enrolment.supply("East", count=4)["kit"].tolist()
    assert enrolment.assign(person(2, "East"))["kit"][0] in east
    assert enrolment.sites == ("East", "North", "South")


@pytest.mark.parametrize("fault", ["another arm", "used", "refilled"])
def test_verify_checks_kits_against_arms(tmp_path, fault):
    enrolment = begun(tmp_path, "")
    packed = dict(enrolment.supply(count=4).to_numpy())
    kit = enrolment.assign({"patient": "A"})["kit"][0]
    other = next(each for each in packed if packed[each] != packed[kit])
    event = Event("replace", {"kit": kit if fault == "used" else other}, "A")
    if fault == "refilled":
        event = Event("supply", {"site": "", "kits": [["123456", "verum"]]})
    with open_log(tmp_path / "trial", writes=True) as log:
        log.append([event], "someone")
    with pytest.raises(VerificationError, match="kit"):
        records.verify(tmp_path / "trial", None, {})


def test_whatever_names_the_arms_is_logged_first_and_listed_in_the_report(tmp_path, blank_plots):
    enrolment, root = begun(tmp_path, ""), tmp_path / "trial"
    enrolment.supply(count=40)
    outcomes = pd.DataFrame({"patient": [f"P{n:02}" for n in range(12)], "y": np.sin(np.arange(12))})
    enrolment.assign(outcomes[["patient"]])
    enrolment.unblind("P03", reason="overdose", operator="the doctor on call")
    allocation = enrolment.allocation
    analysis = allocation.analyze(outcomes)
    routes = {
        "the tables of an analysis, t.md": lambda: analysis.export(tmp_path / "t.md", style="economics"),
        "a flow diagram, f.docx": lambda: analysis.flow(tmp_path / "f.docx"),
        "an export, g.csv": lambda: allocation.export(tmp_path / "g.csv", include="baseline"),
        "the allocation": lambda: rerandom.load(root),
        "an export, a.csv": lambda: allocation.export(tmp_path / "a.csv"),
        "an export, b.csv": lambda: records.export(root, tmp_path / "b.csv", format=None),
        "a saved allocation, c.rerandom": lambda: allocation.save(tmp_path / "c.rerandom"),
        "a report, d.html": lambda: allocation.report(tmp_path / "d.html"),
        "a backup": lambda: enrolment.backup(tmp_path / "e.sqlite"),
        "the packing list": enrolment.packing_list,
        "a check of outcomes against the arms": lambda: analysing.reading_notices(
            root, outcomes, outcome="y"
        ),
        "an analysis": lambda: allocation.analyze(outcomes).report(tmp_path / "final.html"),
    }
    for what, route in routes.items():
        before = len(enrolment.log())
        route()
        assert enrolment.log()["values"][before:].tolist() == [f'{{"shown": "{what}"}}']
    report = (tmp_path / "final.html").read_text()
    assert all(each in report for each in [*routes, "the doctor on call", "the arm of P03 (overdose)"])
    shutil.rmtree(root)
    with pytest.raises(InputError):
        allocation.export(tmp_path / "unlogged.csv")
    assert not (tmp_path / "unlogged.csv").exists()


def test_trials_that_cannot_have_kits_say_so(tmp_path):
    with pytest.raises(InputError, match="only an enrolment gives out kits"):
        Experiment(pd.DataFrame({"patient": list("ABCD")}), protocol=protocol(tmp_path, "")).design()
    with pytest.raises(InputError, match="needs no key"):
        Enrolment.start(tmp_path / "keyed", protocol=protocol(tmp_path), key=tmp_path / "key.csv")
    enrolment = Enrolment.start(tmp_path / "open", id="patient", list_size=100)
    enrolment.assign({"patient": "A"})
    with pytest.raises(InputError, match="has no kits"):
        enrolment.supply(count=4)
    with pytest.raises(InputError, match="not blinded"):
        enrolment.unblind("A", reason="rash")
