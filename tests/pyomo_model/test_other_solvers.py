"""`solver.name`, `geoplan export` and `geoplan run --log`, with real solvers."""

import re
import subprocess
import threading

import highspy
import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx

import geoplan
from geoplan import api
from geoplan.core import other_solvers
from geoplan.core.monitor import Monitor
from geoplan.output.export import export_model
from geoplan.study.examples import copy_example
from tests.network.helpers import chain_study, equator_study, seeds
from tests.pyomo_model.helpers import palm_chp, program, small_study
from tests.test_cli import write_hard_study, write_small_study

SOLVERS = ["cbc", "glpk", "scip"]


def by(solver, study, **keys):
    program(solver)
    return geoplan.load(
        study, {"solver.name": solver} | {f"solver.{k}": v for k, v in keys.items()}
    )


def logged(study, monitor=None):
    monitor, log = monitor or Monitor(), []
    monitor.log = log.append
    return api.solve(study, monitor), "".join(log)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("kind", ["network", "chp", "mix"])
def test_the_result_is_the_same_whichever_solver_ran(solver, kind):
    study = small_study(kind, {"solver.gap": 0})
    usual, (other, log) = geoplan.run(study), logged(by(solver, study))
    assert {"cbc": "CBC MILP Solver", "glpk": "GLPK", "scip": "SCIP"}[solver] in log
    for name, table in (usual.tables | usual.layers).items():
        pd.testing.assert_frame_equal((other.tables | other.layers)[name], table, atol=1e-5)
    assert (other.story.decision, other.story.status) == (usual.story.decision, usual.story.status)
    assert other.summary["bound"] == approx(usual.summary["bound"])


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("seed", seeds([], [2, 6, 9]))
def test_regret_and_a_wide_gap(solver, seed):
    study = chain_study(seed, ["futures", "selling"], supply=8, sites=4) | {"decision": "regret"}
    best = geoplan.run(geoplan.load(study, {"solver.gap": 0})).summary
    assert geoplan.run(by(solver, study, gap=0)).summary["objective"] == approx(
        best["objective"], abs=1
    )
    rough = geoplan.run(by(solver, study, gap=0.2)).summary
    assert rough["status"] == "optimal" and rough["bound"] <= best["objective"] + 1


@pytest.mark.slow
@pytest.mark.parametrize("solver", SOLVERS)
def test_a_bound_is_true_when_the_solver_stops_at_its_gap(solver, tmp_path):
    copy_example("johor", folder := tmp_path / "johor")
    best = geoplan.run(geoplan.load(folder, {"solver.gap": 0})).summary["objective"]
    rough = geoplan.run(by(solver, folder, gap=0.1)).summary
    assert rough["status"] == "optimal"
    assert 0.9 * best < rough["bound"] < 0.9999 * best <= rough["objective"]


@pytest.mark.slow
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("method", ["regret", "fuzzy"])
def test_the_chp_methods(solver, method):
    best = geoplan.run(study := palm_chp(method)).summary["objective"]
    assert geoplan.run(by(solver, study)).summary["objective"] == approx(best, rel=1e-5)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_script_and_no_plan(solver):
    def customise(model):
        model.pairs = pyo.Var(domain=pyo.NonNegativeIntegers)
        model.even = pyo.Constraint(expr=sum(model.build.values()) == 2 * model.pairs)

    result = geoplan.run(by(solver, equator_study()), customise=customise)
    assert (result.summary["open_sites"], result.model.pairs.value) == (2, 1)
    with pytest.raises(geoplan.InfeasibleError, match="script's constraints"):
        geoplan.run(by(solver, small_study("network", {"sites.max_open": 1})), customise=customise)


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["time_limit", "interrupted"])
def test_a_stopped_solver_gives_its_best_plan(ending, tmp_path, monkeypatch):
    copy_example("johor", folder := tmp_path / "johor")
    study = geoplan.load(folder, {"demand_scale": 0.9})
    study = by("cbc", study, gap=0, time_limit_s=3 if ending == "time_limit" else 200)
    monitor, call = Monitor(), other_solvers._call

    def call_and_interrupt(*arguments):
        if ending == "interrupted":
            threading.Timer(3, setattr, [monitor, "interrupted", True]).start()
        return call(*arguments)

    monkeypatch.setattr(other_solvers, "_call", call_and_interrupt)
    summary = logged(study, monitor)[0].summary
    assert summary["status"] == ending and summary["open_sites"]


def test_options_reach_the_solver():
    assert "maxNodes was changed" in logged(by("cbc", equator_study(), options={"maxNodes": 77}))[1]
    with pytest.raises(geoplan.InputError, match="cbc has no option nonsense"):
        geoplan.run(by("cbc", equator_study(), options={"nonsense": 1}))
    with pytest.raises(geoplan.InputError, match=r"solver\.name: glpk ended .*nonsense"):
        geoplan.run(by("glpk", equator_study(), options={"nonsense": 1}))


def test_highs_has_its_options_checked():
    with pytest.raises(geoplan.InputError, match=r"solver\.options\.nonsense: HiGHS has no option"):
        geoplan.check(small_study("mix", {"solver.options": {"nonsense": 1}}))
    quiet = small_study("mix", {"solver.name": "HiGHS", "solver.options": {"presolve": "off"}})
    assert "Presolving" in logged(small_study("mix"))[1]
    assert "Presolving" not in logged(quiet)[1]


@pytest.mark.parametrize("name", ["mosek", "ipopt", "true"])
def test_a_solver_that_is_not_installed(name):
    """`true` is a program on every machine, and must not be run as a solver."""
    program("cbc"), program("glpk")
    with pytest.raises(
        geoplan.InputError, match=rf"solver\.name: .*'{name}'.* cbc, .*glpk, .*highs"
    ):
        geoplan.check(small_study("network", {"solver.name": name}))


def solve_file(solver, file):
    if solver == "highs":
        highs = highspy.Highs()
        highs.silent()
        assert highs.readModel(str(file)) == highspy.HighsStatus.kOk
        highs.run()
        return highs.getInfo().objective_function_value
    if solver == "cbc":
        said = subprocess.run([program(solver), file, "solve"], capture_output=True, text=True)
        assert "###" not in said.stdout  # how it objects to a name
        return float(re.search(r"Objective value:\s+(\S+)", said.stdout)[1])
    form, out = "--lp" if file.suffix == ".lp" else "--freemps", file.with_suffix(".out")
    subprocess.run([program(solver), form, file, "-o", out], check=True, capture_output=True)
    return float(re.search(r"Objective:.* = (\S+)", out.read_text())[1])


def with_hostile_ids():
    study = equator_study()
    mills = ["Mill 1: a+b <= 3\nEnd\\", "Mill 1: a-b >= 3\nEnd*", "Λάρισα", "x" * 300, "x" * 301]
    frame = pd.DataFrame({"id": mills, "lon": [10, 10.1, 10.2, 10.3, 10.5], "lat": 0.0})
    study["supply"] |= {"path": frame, "tonnes": 2000}
    study["sites"]["path"]["id"] = ["São João", "sao joao"]
    return study | {"name": "A *\\ study\n"}


@pytest.mark.parametrize("solver", ["cbc", "glpk", "highs"])
@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_another_solver_solves_the_exported_file(solver, suffix, tmp_path):
    file = tmp_path / f"model{suffix}"
    studies = [with_hostile_ids(), small_study("mix")]
    studies += [small_study("chp")] * (suffix == ".lp" or solver == "highs")
    for study in studies:
        export_model(geoplan.build(study), file)
        assert solve_file(solver, file) == approx(geoplan.run(study).summary["objective"])


def test_export_writes_readable_names(cli, tmp_path):
    folder, file = write_small_study(tmp_path / "study"), tmp_path / "new" / "model.LP"
    done = cli("export", folder, file, "--set", "transport.cost_per_t_km=0.3")
    assert (done.code, done.out) == (0, f"Wrote {file}. The objective is to be minimised.\n")
    assert (
        "flow_t(1,2,biomass)" in file.read_text() and "supply_limit(1,biomass)" in file.read_text()
    )
    file = file.rename(file.with_suffix(".lp"))
    assert solve_file("highs", file) == approx(1000 * 0.3 * 11.131949 * 2**0.5, rel=1e-3)
    refused = cli("export", folder, folder / "mills.csv")
    assert refused.code == 2 and "ends in .lp or .mps" in refused.err


@pytest.mark.slow
def test_the_log_of_a_run(cli, tmp_path):
    write_hard_study(tmp_path)
    log = tmp_path / "logs" / "solver.txt"
    for _ in range(2):
        assert cli("run", tmp_path, "--log", log, "--set", "solver.gap=0.05").code == 0
    assert log.read_text().count("Solver log") == 1
    assert re.search(r"geoplan, [\d.]+ s: best [\d,]+, gap [\d.]+%", log.read_text())


def test_a_log_never_replaces_an_input(cli, tmp_path):
    folder = write_small_study(tmp_path)
    done = cli("run", folder, "--log", folder / "mills.csv")
    assert done.code == 2 and "exists, and is not a log" in done.err
    assert (folder / "mills.csv").read_text().startswith("lon,lat")
