"""Kinds of follower."""

import bilbo
import pytest


def test_a_list_of_followers_plays_an_equilibrium(tmp_path):
    def market(tax, q1, q2):
        price = 10 - q1 - q2
        welfare = q1 * (price - 1) + q2 * (price - 2)
        return welfare, q1 * (price - 1 - tax), q2 * (price - 2 - tax)

    firms = [bilbo.Level({f"q{i}": bilbo.Real(0, 6)}, maximize=f"p{i}", name=f"{i}") for i in "12"]
    regulator = bilbo.Level({"tax": bilbo.Real(0, 7)}, maximize="W")
    study = bilbo.Study(regulator, firms, path=tmp_path / "study.toml")
    result = study.optimize({("W", "p1", "p2"): market}, budget=24, workers=3)
    assert result.point == pytest.approx({"tax": 2.125, "q1": 2.625, "q2": 1.625}, abs=0.05)
    assert bilbo.Study.load(tmp_path / "study.toml").status().point == result.point


@pytest.mark.parametrize(("ties", "best"), [("best", 0.75), ("worst", 0.25)])
def test_ties_decide_the_answer(ties, best):
    study = bilbo.Study(
        bilbo.Level({"x": bilbo.Real(0, 1)}, maximize="x * z / 2 - (x - 0.5)^2"),
        bilbo.Level({"z": bilbo.Choice([-1, 0, 1])}, maximize="f", ties=ties),
    )
    result = study.optimize({"f": lambda x, z: x + z * z}, budget=30)
    assert result.point["x"] == pytest.approx(best, abs=0.02)
    assert result.outcome.unkind == (pytest.approx(-0.4375, abs=0.03) if ties == "best" else None)
