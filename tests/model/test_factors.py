"""A factorial trial's arms, and that its factors are saved with it."""

import zipfile

import numpy as np
import pandas as pd
import pytest

import rerandom
from rerandom import Experiment, InputError
from tutorials.refresh import run

TABLE = pd.DataFrame({"id": range(24), "age": np.random.default_rng(0).normal(50, 10, 24).round()})


def drawn(**options):
    return Experiment(TABLE, id="id", **options).design(seed=1, size=60, method="complete").draw(seed=1)


def test_every_combination_is_an_equal_arm():
    frame = drawn(factors=["diet", "exercise"]).to_frame()
    assert frame.groupby(["arm", "diet", "exercise"], observed=True).size().to_dict() == {
        ("control", "no", "no"): 6,
        ("diet", "yes", "no"): 6,
        ("exercise", "no", "yes"): 6,
        ("diet + exercise", "yes", "yes"): 6,
    }


def test_factors_survive_saving_and_change_no_member_or_hash(tmp_path):
    factorial = drawn(factors={"dose": ["none", "low", "high"], "diet": ["no", "yes"]})
    plain = drawn(arms=factorial.design.arms)
    factorial.save(tmp_path / "factorial")
    plain.save(tmp_path / "plain")
    pd.testing.assert_frame_equal(rerandom.load(tmp_path / "factorial").to_frame(), factorial.to_frame())
    assert set(factorial.to_frame().query("dose == 'low' and diet == 'yes'")["arm"]) == {"dose low + diet"}
    assert (factorial.design.fingerprint, factorial.index) == (plain.design.fingerprint, plain.index)
    with zipfile.ZipFile(tmp_path / "factorial") as one, zipfile.ZipFile(tmp_path / "plain") as other:
        assert one.namelist() == other.namelist()
        assert b"factors" not in other.read("rerandom.json")


def test_the_flag(tmp_path):
    TABLE.to_csv(tmp_path / "t.csv", index=False)
    options = "--id id --factors diet,dose=none/low/high --size 60 --method complete --seed 1"
    assert run(f"assign '{tmp_path}/t.csv' {options} --out '{tmp_path}/trial'").status == 0
    frame = rerandom.load(tmp_path / "trial").to_frame()
    assert frame.groupby(["diet", "dose"], observed=True).size().tolist() == [4] * 6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"factors": "diet"}, "two or more"),
        ({"factors": ["diet", "Diet"]}, "a name of their own"),
        ({"factors": {"diet": ["no"], "dose": ["low", "high"]}}, "levels of 'diet'"),
        ({"factors": ["diet", "arm"]}, "column 'arm' already"),
        ({"factors": ["diet", "sleep"], "arms": ["a", "b"]}, "Leave out `arms`"),
        ({"factors": list("abcdefg")}, "fewer factors"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        Experiment(TABLE, id="id", **options)
