import pytest

from streamer.errors import SpinestreamError
from streamer.web.guard import TOKEN_VARIABLE, token_for

TOKEN = "a-token+for/these-tests"
EDIT = {"action": "exclude_stack", "position": "dend", "t": 1}


def test_on_loopback_only_the_page_itself_may_read_and_edit(start_web, lab):
    ask = start_web()
    for headers in (
        {"Host": "other.test"},
        {"Host": "localhost.other.test:8000"},
        {"Host": "["},
        {"Origin": "http://other.test"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec_Fetch_Site": "cross-site"},
    ):
        assert ask("/api/overview", **headers).status == 403
        assert ask("/api/edits", EDIT, **headers).status == 403
    assert ask("/api/edits", EDIT, **{"Content-Type": "text/plain"}).status == 422
    assert not lab.events("tracks.edited")
    linked = ask("/", Sec_Fetch_Site="cross-site", Sec_Fetch_Dest="document")
    assert linked.status == 200
    assert "frame-ancestors 'none'" in linked.getheader("Content-Security-Policy")
    tunnel = {"Host": "localhost:9000", "Origin": "http://localhost:9000"}
    assert ask("/api/edits", EDIT, **tunnel).status == 200


def test_a_token_guards_everything_but_the_health_check(start_web):
    ask = start_web(TOKEN)
    assert ask("/healthz").status == 200
    for path in (
        "/",
        "/?token=wr%C3%B6ng",
        "/metrics",
        "/api/overview",
        "/api/plane?analysis=1&z=0",
    ):
        assert ask(path).status == ask(path, Authorization="Bearer wrong").status == 401
    assert ask("/api/edits", EDIT).status == 401
    assert ask("/metrics", Authorization=f"Bearer {TOKEN}", Host="rig.test").status == 200
    cookie = ask(f"/?token={TOKEN}").getheader("Set-Cookie").partition(";")[0]
    assert ask("/api/edits", EDIT, Cookie=cookie, Origin="http://other.test").status == 403
    assert ask("/api/edits", EDIT, Cookie=cookie).status == 200


def test_a_body_has_a_limit_and_whole_characters(start_web, lab):
    ask = start_web()
    answer = ask("/api/edits", EDIT | {"position": "x" * 16_000_000})
    assert answer.status == 413
    assert b"16 MB" in answer.body
    assert ask("/api/edits", EDIT, **{"Content-Length": "200000000"}).status == 413
    assert ask("/api/edits", EDIT | {"position": "dend\ud800"}).status == 422
    assert ask("/api/edits", EDIT | {"position": "dend\N{MOUSE}"}).status == 409
    assert not lab.events("tracks.edited")


def test_an_address_beyond_loopback_needs_a_good_token(monkeypatch):
    """Only the addresses' text is judged: nothing is bound or looked up."""
    monkeypatch.delenv(TOKEN_VARIABLE, raising=False)
    for address in ("127.0.0.1:0", "localhost:8000", "[::1]:8000", ":8000"):
        assert token_for(address) is None
    for address in ("0.0.0.0:8000", "[::]:8000", "rig.test:8000"):
        with pytest.raises(SpinestreamError, match=TOKEN_VARIABLE):
            token_for(address)
    monkeypatch.setenv(TOKEN_VARIABLE, "short")
    with pytest.raises(SpinestreamError, match="too short"):
        token_for("0.0.0.0:8000")
    monkeypatch.setenv(TOKEN_VARIABLE, TOKEN)
    assert token_for("0.0.0.0:8000") == TOKEN
