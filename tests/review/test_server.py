"""The review's server, asked as its own pages ask, and as they never would."""

import json
from urllib.parse import urlsplit

import pytest
from helpers import Client

import ecgnn


@pytest.fixture
def folder(tmp_path):
    record = ecgnn.simulate(leads=["II", "V5"]).record
    ecgnn.io.write_record(record, tmp_path / "in/a.hea")
    (tmp_path / "secret.txt").write_text("not for the browser")
    return tmp_path


@pytest.fixture
def client(review, folder):
    return Client(review(folder / "in", "--labels", folder / "labels", "--reviewer", "R1")[1])


def saved(folder):
    return sorted(path.name for path in (folder / "labels").iterdir() if path.name[0] != ".")


def test_it_answers_only_its_own_pages(client, folder):
    assert client.url.hostname == "127.0.0.1"
    assert len(client.url.path) > 32
    for path in ("/", "/0/", client.url.path[:-2] + "/", "/x" + client.url.path, "/%C3%A9/"):
        assert client.ask(path)[0] == 403
    assert client.ask(Host=f"localhost:{client.url.port}")[0] == 200
    for host in ("example.test", f"example.test:{client.url.port}", "127.0.0.1:1"):
        assert client.ask(Host=host)[0] == 403
    assert client.ask("0/", Origin="http://example.test")[0] == 403
    for origin in (None, "null", "http://example.test", "http://127.0.0.1:1"):
        assert client.change("accept", headers={"Origin": origin})[0] == 403
    assert client.change("accept", headers={"Content-Type": "text/plain"})[0] == 415
    assert client.ask("0/changes", "{}", **{"Content-Length": str(9 << 20)})[0] == 413
    for path in ("../secret.txt", "0/../../secret.txt", "%2e%2e/secret.txt", "1/", "0/strips/1"):
        assert client.ask(path)[0] == 404
    assert saved(folder) == []
    assert client.change("accept")[0] == 200
    assert saved(folder) == ["a.waves.csv", "review-journal.jsonl"]


def test_it_listens_on_loopback_alone_with_a_new_token_each_time(folder):
    pytest.importorskip("flask", reason="needs the review extra")
    from ecgnn.batch import runner
    from ecgnn.review.server import Server

    recipe = runner.Recipe.of("neural", None, None, True, None)
    settings = runner.settings_for([folder], recipe, None, None, None, None, labels=folder)
    rows = {runner.Task("a.hea", "a.hea", base="a"): {"error": "It is missing."}}
    servers = [Server(rows, settings, "R1", 0) for _ in range(2)]
    assert {server._server.socket.getsockname()[0] for server in servers} == {"127.0.0.1"}
    assert len({urlsplit(server.address).path for server in servers}) == 2
    for server in servers:
        server._server.close()


@pytest.mark.parametrize("link", ["a.waves.csv", "review-journal.jsonl"])
def test_it_follows_no_link_out_of_the_labels_folder(client, folder, link):
    request = json.dumps({"action": "accept", "revision": client.revision()})
    (folder / "labels" / link).symlink_to(folder / "secret.txt")
    status, text = client.ask("0/changes", request)
    assert (status, "leads out of the labels folder" in text) == (400, True)
    assert (folder / "secret.txt").read_text() == "not for the browser"
    assert saved(folder) == [link]


def test_a_bad_or_stale_change_is_refused_and_changes_nothing(client, folder):
    stale = client.revision()
    assert client.change("reject", reason="Leads\nswapped")[0] == 200
    before = [(folder / "labels" / name).read_bytes() for name in saved(folder)]
    assert client.change("accept", revision=stale)[0] == 409
    for action, fields in (
        ("delete", {}),
        ("reject", {"reason": " "}),
        ("class", {"at": 10**9, "letter": "V"}),
        ("class", {"at": "x", "letter": "V"}),
        ("group", {"group": 0, "letter": "X"}),
        ("group", {"group": 99, "letter": "V"}),
        ("episode", {"kind": "../x", "start": 0, "end": 9, "verdict": "confirmed"}),
        ("marks", {"strips": [5], "lines": []}),
        ("marks", {"strips": [0], "lines": [["all", 0, "QRS", 9, 5, 1, "person"]]}),
        ("marks", {"strips": [0], "lines": [["all", 0, "QRS"]]}),
    ):
        assert client.change(action, **fields)[0] == 400, fields
    assert client.ask("0/changes", "[1]")[0] == client.ask("0/changes", "{")[0] == 400
    assert [(folder / "labels" / name).read_bytes() for name in saved(folder)] == before
    summary = ecgnn.delineate(folder / "in/a.hea", labels=folder / "labels").summary
    assert (summary["review_status"], summary["review_reason"]) == ("rejected", "Leads swapped")


def test_accepting_changes_no_number_and_holds_under_another_method(client, folder):
    assert client.change("accept")[0] == 200
    path, labels = folder / "in/a.hea", folder / "labels"
    before, after = ecgnn.delineate(path), ecgnn.delineate(path, labels=labels)
    assert after.features == before.features
    assert (after.summary["review_status"], after.summary["reviewer"]) == ("accepted", "R1")
    other = ecgnn.delineate(path, method="threshold", labels=labels).summary
    assert other["qt_ms"] == pytest.approx(before.summary["qt_ms"], abs=2)


def test_an_edit_does_not_lift_a_rejection(client, folder):
    def review():
        summary = ecgnn.delineate(folder / "in/a.hea", labels=folder / "labels").summary
        return summary["review_status"], summary["review_reason"]

    at = int(ecgnn.delineate(folder / "in/a.hea").beats.r_peak[3])
    assert client.change("reject", reason="Leads swapped")[0] == 200
    for action, fields in (
        ("class", {"at": at, "letter": "V"}),
        ("episode", {"kind": "af", "start": 0, "end": 900, "verdict": "confirmed"}),
    ):
        assert client.change(action, **fields)[0] == 200
        assert review() == ("rejected", "Leads swapped")
    assert client.change("accept")[0] == 200
    assert review() == ("corrected", None)
