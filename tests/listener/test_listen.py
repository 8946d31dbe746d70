"""The real command, in a process of its own."""

import json
import os
import resource
import signal
import sys
import threading

import pytest
from alert_support import EVENT_S, Server, as_avro, fits_bytes, igwn, voevent
from listener_support import CHEAP, TOKEN, Broker, Listener, Receivers, children, fresh, until
from listener_trials import kill_trial
from support import DATA, needs_data, tooplan

import mushroom_plan
from mushroom_plan.util.times import from_mjd, parse_time

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="these tests find processes through /proc")
REPLAY = ("--max-age", "99999d")


@pytest.fixture
def receivers():
    with Receivers() as receivers:
        yield receivers


@pytest.fixture
def broker():
    with Broker() as broker:
        yield broker


class HeldMap(Server):
    """Serves a sky map only once `release` is set, which holds a job in mid-solve."""

    def __init__(self):
        super().__init__({"/map.fits": lambda request: self.release.wait() and (200, fits_bytes())})
        self.release, self.env = threading.Event(), {"TOOPLAN_ALLOWED_HOSTS": self.host}

    def alert(self, name, **keys):
        return voevent(f"{self.url}/map.fits", name, **keys)

    def __exit__(self, *_):
        self.release.set()
        super().__exit__()


def outcomes(report):
    return {os.path.basename(alert["origin"]): alert["outcome"] for alert in report["alerts"]}


def test_an_events_life_over_both_brokers(tmp_path, broker, receivers):
    config = receivers.config("20m") + broker.table(group="g") + broker.table("scimma", topics=["avro"])
    config += '[[hook]]\non = ["update"]\ncommand = ["sh", "-c", "readlink out/S240310a/latest > seen"]\n'
    with Listener(tmp_path, *CHEAP, "--mock", config=config, env=receivers.env) as listener:
        broker.send(first := fresh())
        listener.settled(1)
        listener.until(lambda: receivers.queues == listener.queues("S240310a") != {})
        earlier = dict(receivers.queues)
        assert 600 < listener.summary("S240310a")["telescope_time_s"] <= 1200

        record = json.loads(first)
        broker.send(as_avro(record | {"event": record["event"] | {"skymap": fits_bytes()}}), "avro")
        broker.send(fresh("MS240310a"))
        broker.send(fresh("S240310a", "RETRACTION", 60), "avro", headers={"_test": "true"})
        receivers.away = True
        broker.send(fresh("S240310a", "UPDATE", 900, shift_deg=30))
        listener.until(lambda: receivers.heard("failure", "Kowalski did not delete"))
        receivers.queues.popitem()  # the operator has removed one by hand
        receivers.away = False
        listener.until(lambda: receivers.queues == listener.queues("S240310a") != earlier)
        broker.send(fresh("S240310a", "INITIAL", 300))
        report = listener.settled(6)
        assert report["outcomes"] == {"planned": 3, "duplicate": 1, "superseded": 1, "retracted": 1}
        assert os.readlink(listener.out / "S240310a/latest") == "02-update"
        assert listener.queues("MS240310a") and not any("MS" in name for name in receivers.accepted)

        broker.send(fresh("S240310a", "RETRACTION", 1000))
        listener.until(lambda: not receivers.queues and not os.path.lexists(listener.out / "S240310a/latest"))
        broker.send(fresh("S240310a", "UPDATE", 5000))
        assert listener.settled(8)["alerts"][0]["outcome"] == "ignored"
        listener.until(lambda: broker.committed("g") == 6)
        assert listener.stop() == 0
    assert receivers.told("S240310a") == ["plan", "update", "retraction"] and not receivers.mixed
    assert sorted(path.name for path in listener.out.glob("S240310a/*/*queues*")) == ["ztf-queues.json.withdrawn"] * 2
    assert (tmp_path / "seen").read_text() == "02-update\n"
    assert receivers.heard("plan", "[MOCK] MS240310a has a plan")


def test_killed_at_random_points_it_loses_nothing_and_doubles_no_queue(tmp_path):
    assert kill_trial(tmp_path, kills=4, events=2)["nights replanned"] == 1


def test_it_warns_when_the_broker_is_away_and_catches_up_when_it_returns(tmp_path, broker, receivers):
    broker.cut()
    with Listener(
        tmp_path, *CHEAP, config=receivers.webhook + broker.table(silence="2s"), env=receivers.env
    ) as listener:
        for number in (1, 2):  # away at the start, and then later
            receivers.messages.clear()
            broker.cut()
            broker.send(fresh(f"S24031{number}a", significant=False))
            listener.until(lambda: receivers.heard("failure", "no heartbeat from gcn"))
            listener.until(lambda: listener.status()["health"] == "warning")
            broker.away = False
            assert listener.settled(number)["outcomes"] == {"skipped": number}
            listener.until(lambda: receivers.heard("recovery", "no heartbeat from gcn"))
        receivers.messages.clear()
        broker.beating = False  # it still answers
        listener.until(lambda: receivers.heard("failure", "no heartbeat from gcn"))


def test_with_a_full_disk_it_warns_commits_nothing_and_then_goes_on(tmp_path, broker, receivers):
    def limit(pid, size):
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    with Listener(tmp_path, *CHEAP, config=receivers.webhook + broker.table(group="g"), env=receivers.env) as listener:
        listener.says("solver is ready")
        for pid in (listener.process.pid, listener.solver):
            limit(pid, 0)
        broker.send(fresh())
        listener.until(lambda: receivers.heard("failure", "cannot store alerts from gcn"))
        assert broker.committed("g") == 0
        limit(listener.process.pid, resource.RLIM_INFINITY)
        listener.until(lambda: receivers.heard("failure", "cannot write plans"))
        limit(listener.solver, resource.RLIM_INFINITY)
        assert listener.settled(1)["outcomes"] == {"planned": 1} and receivers.told("S240310a") == ["plan"]
        listener.until(lambda: broker.committed("g") == 1 and receivers.heard("recovery", "cannot write plans"))


def test_solves_are_overtaken_and_survive_crashes(tmp_path, receivers):
    def job_of(data):
        asked = len(held.requests)
        if data:
            listener.drop(f"{asked}.xml", data)
        listener.until(lambda: len(held.requests) > asked)
        return children(listener.solver)[-1]

    with (
        HeldMap() as held,
        Listener(
            tmp_path, *CHEAP, *REPLAY, "--mock", config=receivers.webhook, env=receivers.env | held.env
        ) as listener,
    ):
        job = job_of(held.alert("S240310a"))
        listener.drop("update.json", igwn("S240310a", "UPDATE", 900))
        assert outcomes(listener.settled(2)) == {"0.xml": "superseded", "update.json": "planned"}
        assert job not in children(listener.solver)

        job_of(held.alert("MS240310a"))
        listener.drop("real.json", igwn("S240310b"))
        listener.until(lambda: receivers.told("S240310b") == ["plan"])  # while the mock's map is still held back
        listener.drop("retraction.json", igwn("MS240310a", "RETRACTION"))
        listener.settled(5)
        listener.until(lambda: not children(listener.solver))

        job, asked = job_of(held.alert("S240310c")), len(held.requests)
        os.kill(job, signal.SIGSEGV)
        listener.until(lambda: len(held.requests) > asked)
        os.kill(listener.solver, signal.SIGKILL)
        listener.until(lambda: receivers.heard("failure", "planning S240310c has failed twice"))
        held.release.set()
        assert listener.settled(6)["alerts"][0]["outcome"] == "planned"
    assert "the solver crashed (Segmentation fault)" in listener.log


def test_a_network_gets_a_provisional_plan_then_the_final_one_and_its_report(tmp_path, receivers):
    config = 'telescope = ["ztf", "goto-north"]\nmax_time = "10m"\nexport = ["csv"]\n' + receivers.webhook
    listener = Listener(tmp_path, *REPLAY, config=config, env=receivers.env)
    listener.drop("a.json", igwn())
    listener.drop("b.json", igwn(stage="UPDATE", after_s=60, skymap=b"SIMPLE, but cut short"))
    assert listener.once() == 0, listener.log
    assert outcomes(listener.status()) == {"a.json": "planned", "b.json": "failed"}
    assert receivers.told("S240310a") == ["failure", "plan"] and "provisional plan" in listener.log
    latest, summary = listener.out / "S240310a/latest", listener.summary("S240310a")
    assert summary["strategy"] == "best" and all(part["exposures"] for part in summary["telescopes"].values())
    assert {"plan.png", "report.html", "ztf-plan.csv", "notice.json"} <= {path.name for path in latest.iterdir()}
    assert not list(latest.glob(".*")) and not mushroom_plan.check(latest / "plan.ecsv", summary["skymap"]).violations


def test_an_update_counts_what_was_taken_and_a_log_outranks_the_plan(tmp_path):
    with Listener(tmp_path, *CHEAP, *REPLAY, "--assume-taken", "planned") as listener:
        listener.drop("a.json", igwn())
        listener.settled(1)
        first = listener.summary("S240310a")
        over_s = parse_time(first["last_exposure_end"], "") - EVENT_S
        listener.drop("b.json", igwn(stage="INITIAL", after_s=over_s + 1))
        listener.settled(2)
        replan = listener.summary("S240310a")["replan"]
        assert replan["observed_exposures"] == first["exposures"]
        assert replan["before"]["coverage"] == pytest.approx(first["coverage"])

        (logs := listener.out / "S240310a/observed").mkdir()
        rows = (listener.out / "S240310a/01-preliminary/plan.ecsv").read_text().splitlines()
        (logs / "night.ecsv").write_text("\n".join(rows[: 1 - first["exposures"]]))
        (logs / "broken.csv").write_text("clouds")
        listener.drop("c.json", igwn(stage="UPDATE", after_s=over_s + 2))
        listener.settled(3)
        summary = listener.summary("S240310a", "03-update")
        assert summary["replan"]["observed_exposures"] == 1 and "broken.csv" in " ".join(summary["warnings"])

        second = tooplan("listen", "--watch", listener.inbox, "-o", listener.out, env=listener.env)
        assert second.returncode == 2 and "another listener is running" in second.stderr
        listener.until(lambda: listener.status()["ready"])
        shown = tooplan("status", "-o", listener.out)
        assert "03-update in force" in shown.stdout and shown.returncode == bool(listener.status()["problems"])
        solver = listener.solver
        assert listener.stop() == 0 and not os.path.exists(f"/proc/{solver}")
    stopped = tooplan("status", "-o", listener.out)
    assert stopped.returncode == 2 and stopped.stdout.startswith("DOWN: the listener is not running")


def test_a_backlog_sends_no_expired_or_retracted_queue_and_retries_survive_a_restart(tmp_path, broker, receivers):
    config = receivers.config() + broker.table() + '[[hook]]\ncommand = ["cp", "/dev/stdin", "later/told.json"]\n'
    listener = Listener(tmp_path, *CHEAP, config=config, env=receivers.env)
    for data in (igwn("S240310a"), fresh("S240310b"), fresh("S240310c", "RETRACTION", 99), fresh("S240310c")):
        broker.send(data)
    listener.drop("old.json", igwn("S240310d"))
    receivers.away = True
    assert listener.once() == 0 and "hook command failed" in listener.log, listener.log
    assert listener.status()["events"]["S240310b"]["queues"] and not (listener.out / "S240310c").exists()

    broker.send(fresh("S240310b", "RETRACTION", 99))
    receivers.away, _ = False, (tmp_path / "later").mkdir()
    assert listener.once(*REPLAY) == 0 and listener.queues("S240310d") and not receivers.accepted, listener.log
    assert all(
        from_mjd(each["validity_window_mjd"][1]) < EVENT_S + 1e5 for each in listener.queues("S240310d").values()
    )
    assert (tmp_path / "later/told.json").exists() and listener.status()["to_do"]["messages"] == 0


def test_credentials_reach_the_token_server_and_no_log_file_or_hook(tmp_path, broker, receivers):
    names = ("GCN_CLIENT_ID", "GCN_CLIENT_SECRET", "SCIMMA_USERNAME", "SCIMMA_PASSWORD")
    secrets = {name: f"hush-{number}-hush" for number, name in enumerate(names)}
    receivers.routes["/token"] = lambda request: (401, " ".join(secrets.values()).encode())
    config = receivers.config() + broker.table(token_url=f"{receivers.url}/token", silence="2s")
    config += broker.table("scimma", silence="2s") + '[[hook]]\ncommand = ["sh", "-c", "env > env.txt"]\n'
    with Listener(tmp_path, *CHEAP, config=config, env=receivers.env | secrets) as listener:
        listener.until(lambda: "/token" in receivers.paths and listener.log.count("warning: scimma: "))
        listener.until(lambda: all(receivers.heard("failure", f"from {name}") for name in ("gcn", "scimma")))
        until(lambda: (tmp_path / "env.txt").exists() and "PATH" in (tmp_path / "env.txt").read_text())
    written = b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()).decode("latin-1")
    for secret in ("hush", TOKEN, "secret-path"):
        assert secret not in written + listener.log + json.dumps(receivers.messages)


@needs_data
def test_every_real_notice_gets_the_right_outcome(tmp_path, broker):
    expected = [
        ("MS181101ab_EARLYWARNING.json", "planned"),
        ("MS181101ab_INITIAL.avro", "planned"),
        ("MS181101ab_INITIAL.json", "duplicate"),
        ("MS181101ab_PRELIMINARY.json", "superseded"),
        ("MS181101ab_UPDATE-extcoinc.json", "planned"),
        ("MS181101ab_RETRACTION.json", "retracted"),
        ("MS181101ab_RETRACTION.avro", "duplicate"),
        ("S190425z-1-Initial.xml", "failed"),  # this copy gives a path in place of the map's URL
        ("S190518bb-2-Retraction.xml", "retracted"),
        ("S230518h_INITIAL.json", "planned"),
        ("S230518h_UPDATE.json", "planned"),
        ("S230528ay_PRELIMINARY-burst.json", "skipped"),
        ("S241004ap_PRELIMINARY-notsignificant.json", "skipped"),
        ("S241102br_PRELIMINARY.json", "skipped"),  # black holes
        ("S241102br_UPDATE.json", "skipped"),
        ("S241126dm_RETRACTION.json", "retracted"),
        ("S250720j_PRELIMINARY-extcoinc.json", "planned"),
        *((path.name, "planned") for start in ("EP", "GRB", "gcn-") for path in DATA.glob(f"alerts/{start}*")),
    ]
    assert len(expected) == len(list(DATA.glob("alerts/*.*")))
    config = "[policy]\ngrbs = true\nneutrinos = true\n" + broker.table()
    with Listener(tmp_path, *CHEAP, *REPLAY, "--mock", config=config) as listener:
        for count, (name, outcome) in enumerate(expected, 1):
            broker.send((DATA / "alerts" / name).read_bytes())
            assert (name, listener.settled(count)["alerts"][0]["outcome"]) == (name, outcome)
