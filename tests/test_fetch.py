"""Fetching the public instances, from local files."""

import hashlib
import io
import json
import zipfile

import jaxrail
from experiments import fetch
from experiments.common import Bench
from tests.io import feeds


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def test_problems_and_feeds_are_found_wherever_their_archives_keep_them(tmp_path, monkeypatch):
    demo = jaxrail.load("network-demo").to_dict()
    problem = json.dumps({name: demo[name] for name in ("trains", "objective")})
    solutions = zipped({"swi_1.json": json.dumps({"events": []})})
    members = {
        "site/all.zip": zipped({"p/swi_1.json": problem}),
        "site/best.zip": solutions,
        "site/other.json": problem,
    }
    (tmp_path / "site.zip").write_bytes(zipped(members))
    feed = feeds.write(tmp_path / "feed.zip").read_bytes()
    newer = feeds.write(tmp_path / "newer.zip", **feeds.trips(feeds.THERE)).read_bytes()
    (tmp_path / "code.zip").write_bytes(zipped({"a/feed.zip": feed, "b/feed.zip": newer, "broken.zip": "no"}))
    monkeypatch.setattr(fetch, "FEEDS", {hashlib.sha256(feeds.TABLES["stop_times"].encode()).hexdigest(): "gtfs/v.zip"})

    data = tmp_path / "data"
    sources = ["--displib", (tmp_path / "site.zip").as_uri(), "--feeds", tmp_path / "code.zip"]
    assert fetch.main(list(map(str, [data, *sources]))) == 0
    assert {path.name: path.read_text() for path in Bench("", tmp_path, data).files("network")} == {
        "swi_1.json": problem
    }
    assert (data / "gtfs/v.zip").read_bytes() == feed


def test_a_source_that_fails_is_named_with_its_cause(tmp_path, capsys):
    (tmp_path / "empty.zip").write_bytes(zipped({"readme.txt": ""}))
    assert (
        fetch.main([str(tmp_path), "--displib", str(tmp_path / "no.zip"), "--feeds", str(tmp_path / "empty.zip")]) == 1
    )
    first, second = capsys.readouterr().err.splitlines()
    assert "no.zip: [Errno 2]" in first
    assert second.endswith("empty.zip: it holds none of the files; name another with --feeds")


def test_the_real_feeds_are_recognised(tmp_path, data):
    names = sorted(fetch.FEEDS.values())
    (tmp_path / "code.zip").write_bytes(zipped({name: data(name).read_bytes() for name in names}))
    assert fetch.fetch("feeds", str(tmp_path / "code.zip"), tmp_path) == set(names)
