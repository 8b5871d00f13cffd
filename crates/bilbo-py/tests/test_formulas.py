import bilbo
import problem
import pytest
from problem import ANSWER

GRID = bilbo.Real(0, 1, step=0.1)


def study_of(objective, **options):
    follower = bilbo.Level({"z": GRID}, maximize="f")
    return bilbo.Study(bilbo.Level({"x": GRID}, maximize=objective), follower, **options)


@pytest.mark.parametrize("name", ["x + z", "x * z (net)"])
def test_a_key_of_the_functions_is_an_output_whatever_it_looks_like(name, tmp_path):
    functions = {name: problem.leader, "f": problem.follower}
    for budget in (20, 50):
        result = study_of(name, path=tmp_path / "study.toml").optimize(functions, budget=budget)
    assert result.point == ANSWER == bilbo.Study.load(tmp_path / "study.toml").status().point


def test_otherwise_it_is_a_formula():
    result = study_of("x + z").optimize({"f": problem.follower}, budget=30)
    assert result.point == {"x": 1, "z": 1}
    with pytest.raises(ValueError, match="column 5"):
        study_of("x + * z").optimize({"f": problem.follower}, budget=30)
    with pytest.raises(ValueError, match="did you mean 'gain'"):
        study_of("x * gian").optimize({"f": problem.follower, "gain": problem.leader}, budget=30)


def test_named_formulas_and_a_known_follower_need_no_function():
    formulas = {"miss": "(z - x)^2", "centre": 0.3}
    study = bilbo.Study(
        bilbo.Level({"x": GRID}, minimize="(x - centre)^2 + (z - 0.7)^2"),
        bilbo.Level({"z": GRID}, minimize="miss"),
        formulas=formulas,
    )
    result = study.optimize({}, budget=5)
    assert (result.point, result.evaluations, result.state) == (ANSWER, 0, "converged")
    assert result.outputs["centre"] == bilbo.Estimate(0.3, 0)
    assert "Stands for" in study.report()


def test_with_no_follower_booleans_arrive_and_spare_outputs_are_kept():
    def simulate(x, cooled):
        assert isinstance(cooled, bool)
        return (x - 0.4) ** 2 - cooled, 2 * x, "converged"

    variables = {"x": bilbo.Real(0, 1), "cooled": bilbo.Choice([False, True])}
    study = bilbo.Study(bilbo.Level(variables, minimize="cost"))
    result = study.optimize({("cost", "flow", "note"): simulate}, budget=20)
    assert result.point == {"x": pytest.approx(0.4, abs=0.01), "cooled": True}
    assert result.outputs["flow"].mean == pytest.approx(0.8, abs=0.02)
    assert list(study.observations()[0]) == ["x", "cooled", "cost", "flow"]
    assert "follower" not in study.report()
