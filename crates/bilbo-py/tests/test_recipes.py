"""Each recipe's answer, judged by what the leader gets when the follower really responds."""

import json
import subprocess

import bilbo
import numpy as np
import pytest
from conftest import ROOT
from pages import BLOCK, run_blocks
from scipy.optimize import minimize, minimize_scalar


def cooked(name):
    blocks = BLOCK.findall((ROOT / f"docs/recipes/{name}.md").read_text())
    names = {}
    exec("".join(code for _, language, code in blocks if language == "python"), names)
    return names, names["result"]


def assert_covers(outcome, real, slack):
    assert outcome.low - slack <= real <= outcome.high + slack


def test_pricing():
    _, result = cooked("pricing")
    toll = result.point["toll"]
    assert 10.5 < toll <= 25 - 200**0.5
    assert_covers(result.outcome, toll * (25 - toll) / 50, 0.01)


def test_beam(binary, tmp_path):
    run_blocks(ROOT / "docs/recipes/beam.md", binary, tmp_path)
    study = bilbo.Study.load(tmp_path / "study.toml")
    result, last = study.status(), study.observations()[-1]
    # By beam theory, the stress at the root is 6 P L / (w h²). Its sign is lost in `maxabs`.
    assert last["stress"] == pytest.approx(2.4e6 / (last["width"] * last["height"] ** 2), rel=0.2)
    assert result.failed == 0 and result.point == pytest.approx({"width": 8, "height": 36.3}, 0.01)


def test_pipes(tmp_path):
    names, result = cooked("pipes")
    wntr, point, rng = names["wntr"], result.point, np.random.default_rng(0)
    wntr.network.write_inpfile(names["network"](**point), str(tmp_path / "net.inp"), units="LPS")
    epanet, code = wntr.epanet.toolkit.ENepanet(), wntr.epanet.util.EN
    epanet.ENopen(str(tmp_path / "net.inp"), str(tmp_path / "net.rpt"), "")
    epanet.ENopenH()
    nodes = dict(zip(map(epanet.ENgetnodeindex, "abcd"), [0.1, 0.3, 0.2, 0.4], strict=True))

    def pressure(demand, roughness):
        for node, share in nodes.items():
            epanet.ENsetnodevalue(node, code.BASEDEMAND, 1000 * share * demand)
        for pipe in range(1, 6):
            epanet.ENsetlinkvalue(pipe, code.ROUGHNESS, roughness)
        epanet.ENinitH(0)
        epanet.ENrunH()
        return min(epanet.ENgetnodevalue(node, code.PRESSURE) for node in nodes)

    at_median = pressure(point["demand"], point["roughness"])
    assert at_median == pytest.approx(names["pressure"](**point), abs=0.05)
    variance = np.log1p(0.2**2)
    demands = 0.08 * rng.lognormal(-variance / 2, variance**0.5, 10_000)
    failures = np.mean(np.array(list(map(pressure, demands, rng.normal(120, 10, 10_000)))) < 40)
    print(f"{failures:.2%} of the draws fail")
    assert 0.005 < failures < 0.013
    page = names["study"].report()
    assert "What is left to chance" in page and "matters most is demand" in page


def test_trade_offs():
    names, result = cooked("trade-offs")
    tolls = [member.point["toll"] for member in result.front]
    assert (tolls[0], tolls[-1]) == pytest.approx((12.5, 20), abs=0.8) and len(tolls) > 30
    for toll, member in zip(tolls, result.front, strict=True):
        real = names["traffic"](toll, (25 - toll) / 50)
        for name, outcome in member.outcomes.items():
            assert_covers(outcome, real[name], 0.02)
    assert names["cleanest"].point["toll"] == tolls[-1] and names["cleanest"].outcome.measured > 1
    assert "The trade-offs" in names["study"].report()


def test_robust_design():
    names, result = cooked("robust-design")
    frequencies = np.linspace(0.6, 1.3, 701)

    def worst(tuning, damping):
        return [own.max() for own in names["shake"](tuning, damping, frequencies).values()]

    designs = [worst(t, d) for t in np.linspace(0.8, 1.05, 101) for d in np.linspace(0.1, 0.4, 121)]
    best = min(vibration for vibration, stroke in designs if stroke <= 11.1)
    vibration, stroke = worst(result.point["tuning"], result.point["damping"])
    assert vibration < 1.01 * best and stroke <= 11.1 < min(designs)[1]
    assert_covers(result.outcome, vibration, 0.01)


def test_network():
    names, result = cooked("network")

    def cost(lanes):
        flows = minimize(
            lambda flows: names["traffic"](lanes, *flows)["potential"],
            [4, 3, 3],
            bounds=[(0, 10)] * 3,
            constraints={"type": "eq", "fun": lambda flows: flows.sum() - 10},
            tol=1e-12,
        ).x
        return names["traffic"](lanes, *flows)["hours"] + 4 * lanes

    real = cost(result.point["lanes"])
    assert real < min(map(cost, np.linspace(0, 10, 101))) + 0.05
    assert_covers(result.outcome, real, 0.05)


def test_market():
    names, result = cooked("market")

    def welfare(tax):
        made = dict.fromkeys("abc", 1.0)
        for firm, cost in list(names["COSTS"].items()) * 25:

            def loss(own, firm=firm, cost=cost):
                return -own * (names["market"](**made | {firm: own})["price"] - cost - tax)

            made[firm] = minimize_scalar(loss, bounds=(0, 5)).x
        return names["market"](**made)["worth"] - sum(
            (cost + 4) * made[firm] for firm, cost in names["COSTS"].items()
        )

    real = welfare(result.point["tax"])
    assert real > max(map(welfare, np.linspace(0, 6, 61))) - 0.01
    assert_covers(result.outcome, real, 0.01)


def test_strain_design():
    names, result = cooked("strain-design")
    real = names["grow"](**result.point)
    assert real["ethanol"] > 17 and real["growth"] >= 0.15


def test_lab(binary, tmp_path):
    run_blocks(ROOT / "docs/recipes/lab.md", binary, tmp_path)

    def bilbo(command, *arguments):
        line = [binary, command, tmp_path, *arguments]
        return subprocess.run(line, check=True, capture_output=True, text=True).stdout

    def harvest(dose, water, light, form, coat):
        assert coat == 0 if form == "plain" else dose <= 1.5
        watered = 11.5 * -np.expm1(-0.6 * water) - 0.8 * water
        return (0.6 + 0.4 * dose * (2 - dose)) ** 2 * watered * (0.7 + light / 200) - 0.5 * coat

    assert (
        max(json.loads(row)["values"]["harvest"] for row in bilbo("results", "--json").splitlines())
        < 8
    )
    noise = np.random.default_rng(0)
    tray = bilbo("ask", "--pending")
    while tray:
        for query in map(json.loads, tray.splitlines()):
            value = harvest(**query["point"]) + noise.normal(0, 0.05)
            bilbo("tell", str(query["id"]), f"harvest={value}+-0.05")
        tray = bilbo("ask", "--count", "4", "--fix", f"light={noise.uniform(45, 75)}")
    answer = json.loads(bilbo("status", "--json", "--fix", "light=70"))["recommendation"]["point"]
    assert (answer["dose"], answer["light"]) == pytest.approx((1, 70), abs=0.1)


def test_meshes(binary, tmp_path):
    run_blocks(ROOT / "docs/recipes/meshes.md", binary, tmp_path)
    result = bilbo.Study.load(tmp_path / "study.toml").status()
    assert result.failed == 0 and result.cheap_versions[0].used and result.cost <= 400
    assert result.constraints[0].value.mean == pytest.approx(0.3, rel=0.01)
    # This is what SLSQP finds on the fine mesh, in benchmarks/cheap/savings.py.
    assert result.outcome.mean == pytest.approx(18.926, rel=0.01)
