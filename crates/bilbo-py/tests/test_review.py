"""What a reviewer signs: constraints, confirmations, goals and provenance."""

import math
import random

import bilbo
import pytest

UNIT = bilbo.Real(0, 1)


def exact(*names):
    return {name: bilbo.Output(noise=0) for name in names}


def worst_case(**limits):
    """The objective is worst at z = 0, and the gain at z = 1, where it binds at x = 0.6."""
    study = bilbo.Study(
        bilbo.Level({"x": UNIT}, minimize="cost", **limits),
        bilbo.Level({"z": UNIT}, maximize="cost"),
        outputs=exact("cost", "gain"),
    )
    both = {("cost", "gain"): lambda x, z: (math.exp(x) - z, 8 * math.exp(x - 0.6 * z))}
    return study, both, study.optimize(both, budget=25)


def test_a_robust_constraint_is_shown_at_its_worst_and_measuring_there_lowers_the_risk():
    study, functions, result = worst_case(robust_constraints=["gain >= 8"])
    [limit] = result.constraints
    assert limit.binds and limit.at == {"z": 1} and limit.value.mean == pytest.approx(8, abs=0.02)
    assert result.confirmation is None and "has not been confirmed" in study.report()
    result = study.confirm(functions, runs=8)
    assert result.outcome.risk == 0 and result.confirmation.verdict == "confirmed"
    page = study.report()
    assert page.index("at its worst: z = 1") < page.index("is confirmed") < page.index("<h2>")
    assert bilbo.__version__ in page[page.index("What made this answer") :]


def test_a_plain_constraint_of_a_worst_case_design_shows_its_worst_case():
    _, _, result = worst_case(constraints=["gain >= 8"])
    worst = result.constraints[0].worst_case
    assert worst.value.mean == pytest.approx(8 * math.exp(result.point["x"] - 0.6), rel=0.05)
    assert worst.risk > 0.9 and "robust_constraints" in result.notes[0]


def noisy(**options):
    rng = random.Random(0)
    study = bilbo.Study(
        bilbo.Level({"d": UNIT}, minimize="d + 1", constraints=["p >= 20 + 20"], **options)
    )
    return study.optimize({"p": lambda d: 30 + 20 * d + rng.gauss(0, 2)}, budget=40)


def test_a_noisy_constraint_holds_on_average_and_says_how_often_a_run_breaks_it():
    result = noisy()
    [limit], margin = result.constraints, 20 * result.point["d"] - 10
    assert limit.text.endswith("on average") and "probability(" in result.notes[0]
    assert limit.value.low < 40 + margin < limit.value.high
    sds = (limit.value.mean - 40) / 2
    assert limit.broken_share == pytest.approx(0.5 * math.erfc(sds / 2**0.5), abs=0.08)


def test_max_risk_widens_the_margin():
    usual, careful = noisy(), noisy(max_risk=0.01)
    assert careful.outcome.risk <= 0.01 < usual.outcome.risk
    assert 0.5 < careful.point["d"] < 0.65


@pytest.mark.parametrize("goal", [{"target": 1.01}, {"gap": 0.05}])
def test_a_run_stops_at_its_goal(goal):
    study = bilbo.Study(bilbo.Level({"a": UNIT, "b": UNIT}, minimize="y"), outputs=exact("y"))
    function = {"y": lambda a, b: math.cosh(2 * a - 0.6) + math.sin(b - 0.4) ** 2}
    result = study.optimize(function, budget=60, **goal)
    assert result.state == "reached" and result.evaluations < 30
    assert function["y"](**result.point) <= goal.get("target", 1.05)


def test_a_confirmation_is_refuted_by_failures_or_by_the_second_objective():
    def check(later):
        upper = bilbo.Level({"x": UNIT}, minimize=["a", "b"])
        study = bilbo.Study(upper, bilbo.Level({"z": UNIT}, minimize="(z - x)^2"))
        study.optimize({("a", "b"): lambda x, z: (x + z, (1 - x) ** 2 + z / 9)}, budget=14)
        return study.confirm({("a", "b"): later}, runs=4, at={"x": 0.377})

    for later in (lambda x, z: 1 / 0, lambda x, z: (x + z, (1 - x) ** 2 + z / 9 + 0.3)):
        result = check(later)
        assert result.confirmation.verdict == "refuted" and result.warnings[0].kind == "refuted"


def test_a_confirmation_takes_imposed_values_and_ends_when_its_query_is_cancelled():
    study = bilbo.Study(bilbo.Level({"heat": UNIT, "damp": UNIT}, maximize="y"), budget=30)
    for damp in [0.2, 0.8, 0.5] * 4:
        query = study.ask(fix={"damp": damp})
        study.tell(query.id, {"y": damp - (query.point["heat"] - damp) ** 2})
    assert study.explain(fix={"damp": 0.4}).point["heat"] == pytest.approx(0.4, abs=0.05)
    with pytest.warns(UserWarning, match="come from ask"):
        study.confirm(runs=5, fix={"damp": 0.4})
    query = study.ask(fix={"damp": 0.4})
    assert query.point["damp"] == 0.4
    study.cancel(query.id)
    assert study.status(fix={"damp": 0.4}).confirmation.verdict == "inconclusive"
    assert study.ask(fix={"damp": 0.9}).point["damp"] == 0.9


def test_a_condition_on_a_followers_variable_is_told_where_it_belongs():
    upper = bilbo.Level({"x": UNIT}, minimize="y", constraints=["x < 0.5 or z > 0.5"])
    with pytest.warns(UserWarning, match=r"belongs under \[lower\]"):
        bilbo.Study(upper, bilbo.Level({"z": UNIT}, minimize="f")).status()


def test_a_gross_drift_is_seen_among_thousands_of_values():
    study, rng = bilbo.Study(bilbo.Level({"a": UNIT}, minimize="y")), random.Random(0)
    points = [rng.random() for _ in range(3001)]
    study.add_observations({"a": a, "y": math.sin(5 * a) + i / 3000} for i, a in enumerate(points))
    assert "drift" in [warning.kind for warning in study.status().warnings]


def test_choices_differ_in_an_active_variable():
    variables = {"on": bilbo.Choice(["no", "yes"]), "a": UNIT}
    variables["b"] = bilbo.Real(0, 1, when='on == "yes"')
    study = bilbo.Study(bilbo.Level(variables, minimize="y"))
    study.optimize({"y": lambda on, a, b: (a - 0.3) ** 2 + (on == "yes") * (1 + b)}, budget=25)
    choices = {(own["on"], round(own["a"], 2)) for own in study.best_choices(4)}
    assert len(choices) == 4


def test_a_known_constraint_gives_no_importance_to_an_idle_variable():
    study = bilbo.Study(bilbo.Level({"a": UNIT, "b": UNIT}, minimize="y", constraints=["a <= b"]))
    study.optimize({"y": lambda a: (a - 0.3) ** 2}, budget=25)
    assert study.explain().importance["b"] < 0.01


def test_the_importances_of_the_ishigami_function_are_right_or_marked():
    upper = bilbo.Level(dict.fromkeys("abc", bilbo.Real(-math.pi, math.pi)), minimize="y")
    study = bilbo.Study(upper)
    y = {"y": lambda a, b, c: math.sin(a) * (1 + 0.1 * c**4) + 7 * math.sin(b) ** 2}
    study.optimize(y, budget=100)
    found, truth = study.explain(), {"a": 0.56, "b": 0.44, "c": 0.24}
    assert "importance" in found.unsure or found.importance == pytest.approx(truth, abs=0.08)
