import json
import signal
from pathlib import Path

import pytest


def test_solve_check_and_plot_agree(cli):
    status, out, err = cli("solve", "wang-1", "--out", "r.json", "--csv", "s.csv", "--plot", "p.png")
    assert status == 0
    assert "cost: 23" in out
    assert "best 2" in err
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")
    assert cli("check", "wang-1", "r.json") == cli("check", "wang-1", "s.csv") == (0, "valid\ncost: 23\n", "")
    assert cli("plot", "wang-1", "r.json", "--out", "c.svg", "--view", "convergence").status == 0
    assert "best so far" in Path("c.svg").read_text()
    assert sorted(path.name for path in Path().iterdir()) == ["c.svg", "p.png", "r.json", "s.csv"]

    result = json.loads(Path("r.json").read_text())
    result["schedule"][0]["leave"] += 1
    Path("r.json").write_text(json.dumps(result))
    status, out, _ = cli("check", "wang-1", "r.json")
    assert status == 1
    assert out.startswith("broken: train")


def test_generate_is_seeded(cli):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        assert cli("generate", "multitrack", "--trains", 4, "--seed", seed, "--out", name).status == 0
    first, same, other = (json.loads(Path(name).read_text())["trains"] for name in "abc")
    assert first == same != other
    assert len(first) == 4


def test_list_shows_instances_parameters_and_devices(cli):
    out = cli("list").out
    assert all(word in out for word in ("wang-3", "ta120", "local_steps=20", "devices: cpu:0"))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("solve wang-4", "no such file"),
        ("solve wang-1 --method tabu", "unknown multitrack method 'tabu'"),
        ("solve wang-1 --set seed=1", "unknown auto parameter 'seed'"),
        ("solve wang-1 --set hot", "KEY=VALUE"),
        ("solve wang-1 --method eda --set rate=2", "rate must be a number from 0 to 1"),
        ("solve wang-1 --population 0", "population must be"),
        ("solve wang-1 --time-limit nan", "time_limit must be"),
        ("solve wang-1 --backend tpu", "no tpu device"),
        ("solve ta001 --time-limit 1000 --out missing/r.json", "missing/r.json: cannot write it"),
        ("solve ta001 --time-limit 1000 --out .", "it is a folder"),
        ("solve ta001 --time-limit 1000 --plot p.bmp", "must end in .png"),
        ("solve ta001 --time-limit 1000 --out a --csv a", "already uses that file"),
        ("check wang-1 missing.json", "missing.json: cannot read it"),
        ("generate multitrack --trains 0 --out a", "trains must be"),
    ],
)
def test_bad_arguments_exit_2(cli, arguments, cause):
    status, _, err = cli(*arguments.split())
    assert status == 2
    assert cause in err


@pytest.mark.slow
def test_ctrl_c_writes_the_best_so_far(spawn, cli):
    process = spawn("solve", "ta001", "--method", "random", "--time-limit", 1000, "--out", "r.json")
    assert "best" in process.stderr.readline()
    process.send_signal(signal.SIGINT)
    assert "stopped by signal" in process.communicate(timeout=60)[0]
    assert process.returncode == 0
    assert cli("check", "ta001", "r.json").status == 0
