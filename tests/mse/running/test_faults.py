"""Real processes that die, hang or run out of room. Each run then resumes to the right arrays."""

import json
import os
import signal
from contextlib import contextmanager, suppress

import psutil
import pytest

import mse
from mse.experiment.cluster import Cluster
from mse.running import watchdog
from mse.running.run import run_job
from tests.draws import Draws
from tests.jobs import assert_right, job, started, stored, until

IMPATIENT = Cluster(replicate_timeout=1)
SCRIPT = """
import os, pathlib, resource, signal, sys
from mse.experiment.cluster import Cluster
from mse.running.run import run_job
from tests.jobs import Draws, job

out = pathlib.Path(sys.argv[1])
"""
KILLED_MID_WRITE = """
rename = pathlib.Path.replace

def die_before_a_later_rename(draft, path):
    if path.parent.name == "sign" and path.exists() and (out / "kill").exists():
        os.kill(os.getpid(), signal.SIGKILL)
    return rename(draft, path)

pathlib.Path.replace = die_before_a_later_rename
run_job(job(2000, {"a": Draws(pause=0.2)}), out, workers=2)
"""
READS_ITS_FILE = """
import mse
from mse.contracts import Advice
from tests.experiments import PERFECT, experiment

class Own:
    advises = "catch"

    def __init__(self, options, species):
        pass

    def advise(self, assessment, past):
        return Advice("catch", [len(pathlib.Path(__file__).name)] * 2)

mse.run(experiment({"own": PERFECT | {"rule": Own}}, years=1), out / "run", workers=2)
"""


@contextmanager
def client(tmp_path, code):
    """A script with no main guard, and with whatever it started ended afterwards."""
    (script := tmp_path / "client.py").write_text(SCRIPT + code)
    with started(script, tmp_path, env=os.environ | {"PYTHONPATH": "."}) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def has_results(out):
    return any((out / "results.zarr" / "done").glob("0.*"))


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def resumed(out, whole):
    assert assert_right(out, whole, complete=False)["done"].any()
    run_job(whole, out, workers=1)
    assert_right(out, whole)


def test_a_plug_in_of_the_script_knows_the_scripts_file(tmp_path):
    with client(tmp_path, READS_ITS_FILE) as process:
        assert process.wait() == 0, process.stderr.read()
    assert (mse.open_results(tmp_path / "run")["advice"] == len("client.py")).all()


def test_a_client_killed_mid_write_holds_the_lock_only_while_it_lives(tmp_path):
    """Pitfall 21. While it runs, a second writer is refused and nothing listens beyond loopback."""
    whole = job(2000, {"a": Draws()})
    with client(tmp_path, KILLED_MID_WRITE) as process:
        until(lambda: has_results(tmp_path))
        with pytest.raises(mse.InputError, match="Another run is writing"):
            run_job(whole, tmp_path, workers=1, overwrite=True)
        family = [own := psutil.Process(process.pid), *own.children(recursive=True)]
        sockets = [c for member in family for c in member.net_connections() if c.status == "LISTEN"]
        assert len(sockets) >= 3
        assert {connection.laddr.ip for connection in sockets} == {"127.0.0.1"}
        (tmp_path / "kill").touch()
        assert process.wait(300) == -signal.SIGKILL
        until(lambda: all(map(has_ended, family)))
    assert (tmp_path / "results.zarr" / ".draft").exists()
    with pytest.warns(UserWarning, match="partial run"):
        mse.open_results(tmp_path)
    resumed(tmp_path, whole)
    assert not (tmp_path / "results.zarr" / ".draft").exists()


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_says_what_is_stored(tmp_path, workers):
    code = f"""
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    run_job(job(2000, dict(a=Draws(pause=0.2))), out, workers={workers}, progress=True)
except KeyboardInterrupt:
    sys.exit(130)
"""
    with client(tmp_path, code) as process:
        until(lambda: has_results(tmp_path))
        os.killpg(process.pid, signal.SIGINT)
        _, said = process.communicate(timeout=300)
    assert process.returncode == 130
    assert f"Stopped. {int(stored(tmp_path)['done'].sum())} of 2,000 replicates are stored" in said
    assert "Traceback" not in said
    resumed(tmp_path, job(2000, {"a": Draws()}))


def test_a_full_disk_ends_in_a_message(tmp_path):
    """The system refuses to let any file grow past 20 kB, as it would if no room were left."""
    code = """
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
try:
    run_job(job(1000), out, workers=1)
except OSError as error:
    sys.exit(str(error))
"""
    with client(tmp_path, code) as process:
        _, said = process.communicate(timeout=300)
    assert "cannot be written" in said
    assert "Make room" in said
    resumed(tmp_path, job(1000))


def test_a_killed_worker_costs_nothing_and_a_policy_that_keeps_killing_is_given_up(tmp_path):
    (once := tmp_path / "once").touch()
    (always := tmp_path / "always").touch()
    policies = {"a": Draws(2.0, "dies once", once, at=90), "b": Draws(3.0, "dies", always)}
    with pytest.raises(mse.RunError, match=r"^policy b .* its worker died every time"):
        run_job(whole := job(200, policies), tmp_path, workers=2)
    assert not once.exists()
    assert stored(tmp_path)["done"].sel(policy="a").all()
    always.unlink()
    resumed(tmp_path, whole)


def test_policies_that_hang_or_exit_on_workers_are_given_up_and_no_other(tmp_path):
    """Pitfall 6."""
    (cause := tmp_path / "cause").touch()
    policies = {fault: Draws(2.0, fault, cause) for fault in ("sleeps", "spins", "exits")}
    whole = job(20, {"sound": Draws(), "pilot": Draws(3.0, "sleeps", cause, at=0)} | policies)
    with pytest.raises(mse.RunError) as caught:
        run_job(whole, tmp_path, workers=2, cluster=Cluster(replicate_timeout=3))
    said = {line.split()[1]: line for line in str(caught.value).splitlines()[:-1]}
    assert said.keys() == {"pilot", *policies}
    assert "its pilot replicate: it had not returned after 3 s" in said["pilot"]
    assert "replicate 7: it had not returned" in said["spins"]
    assert "draws.py" in said["sleeps"]
    assert "SystemExit: 3" in said["exits"]
    assert stored(tmp_path)["done"].sel(policy="sound").all()
    cause.unlink()
    resumed(tmp_path, whole)


@pytest.mark.parametrize("at", [0, 7])
@pytest.mark.parametrize("fault", ["sleeps", "raises"])
def test_a_policy_that_hangs_or_raises_in_this_process_is_given_up(tmp_path, fault, at):
    (cause := tmp_path / "cause").touch()
    whole = job(20, {"bad": Draws(2.0, fault, cause, at), "sound": Draws()})
    with pytest.raises(mse.RunError, match="policy bad in scenario base was given up"):
        run_job(whole, tmp_path, workers=1, cluster=IMPATIENT)
    [failure] = json.loads(stored(tmp_path).attrs["failures"])
    assert failure["replicate"] == at
    assert "_go_wrong" in failure["traceback"]
    assert stored(tmp_path)["done"].sel(policy="sound").all()
    cause.unlink()
    resumed(tmp_path, whole)


def test_a_long_wait_is_explained(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(watchdog, "QUIET_SECONDS", 0.1)
    stuck = job(1, {"bad": Draws(2.0, "sleeps", tmp_path, at=0)})
    with pytest.raises(mse.RunError):
        run_job(stuck, tmp_path, workers=1, cluster=IMPATIENT, progress=True)
    assert "Still waiting" in capsys.readouterr().err


def test_compiled_code_that_never_returns_ends_the_process_and_says_where(tmp_path):
    code = """
stuck = Draws(1.0, "holds the interpreter", out)
signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGALRM})  # a loop would not wake as sleep does
run_job(job(20, dict(a=stuck)), out, workers=1, cluster=Cluster(replicate_timeout=1))
"""
    with client(tmp_path, code) as process:
        _, said = process.communicate(timeout=300)
    assert "Timeout" in said
    assert "_go_wrong" in said
    resumed(tmp_path, job(20, {"a": Draws()}))
