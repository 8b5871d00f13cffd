"""Kinds of follower."""

import bilbo
import pandas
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


def test_scenarios_come_from_a_frame_and_a_confirmation_goes_across_them():
    days = pandas.DataFrame({"load": [1.0, 2.5, 4.0, 9.0], "weight": [4, 3, 2, 1]})
    study = bilbo.Study(
        bilbo.Level({"size": bilbo.Real(0, 10)}, minimize="expected(cost)"),
        uncertain={"wet": bilbo.Choice([False, True], weights=[3, 1])},
        scenarios=days,
        outputs={"cost": bilbo.Output(noise=0)},
    )
    functions = {"cost": lambda size, load, wet: 10 * abs(size - load) ** 1.9 + wet}
    result = study.optimize(functions, budget=25)
    checked = study.confirm(functions, runs=5)
    assert checked.point["size"] == result.point["size"] == pytest.approx(2.8, abs=0.25)
    rows = study.observations()[25:]
    assert len({(row["load"], row["wet"]) for row in rows}) == len(rows) > 2
    assert checked.statistics["expected(cost)"].mean == pytest.approx(checked.outcome.mean, 0.01)


@pytest.mark.parametrize(
    ("objective", "uncertain"),
    [("expected(cost)", {"w": bilbo.Normal(0.5, 0.1)}), (["cost", "x^2"], None)],
)
def test_no_answer_lies_in_a_region_where_evaluations_fail(objective, uncertain):
    def cost(x, y, w=0.5):
        if x > 0.8:
            raise RuntimeError("diverged")
        return (y - w) ** 2 - x

    unit = bilbo.Real(0, 1)
    upper = bilbo.Level({"x": unit, "y": unit}, minimize=objective)
    study = bilbo.Study(upper, uncertain=uncertain)
    for budget in (20, 30, 40):
        result = study.optimize({"cost": cost}, budget=budget)
        answers = [result.point, *(member.point for member in result.front or [])]
        assert 0.6 < max(answer["x"] for answer in answers) <= 0.8
