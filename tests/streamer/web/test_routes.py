import json
import shutil

import cv2
import numpy as np

from streamer.store.previews import PREVIEWS


def read(response):
    assert response.status == 200, response.body
    if response.getheader("Content-Type") == "image/png":
        return cv2.imdecode(np.frombuffer(response.body, np.uint8), cv2.IMREAD_GRAYSCALE)
    return json.loads(response.body)


def test_the_page_is_given_the_exported_numbers_after_an_edit(start_web, lab):
    ask = start_web()
    lab.edit("exclude_stack", t=1)
    tables = lab.tables()
    stacks = read(ask("/api/position?position=dend"))["stacks"]
    assert [str(s["spines"] or "") for s in stacks] == [row["spines"] for row in tables["stacks"]]
    assert read(ask("/api/overview"))["positions"][0]["newest"] == stacks[-1]
    survival = read(ask("/api/survival?position=dend"))["survival"]
    plain = [row for row in tables["dynamics"] if row["gaps_bridged"] == "false"]
    assert {t: f"{value:.5f}" for t, value in survival.items()} == {
        row["t"]: f"{float(row['survival']):.5f}" for row in plain
    }
    calls = read(ask("/api/review?below=2"))["calls"]
    links = [call for call in calls if call["status"] == "observed"]
    assert all(call["confidence"] < 0.9 for call in links)
    assert len(calls) - len(links) == sum(
        s["formed"] + s["lost"] + s["reappeared"] for s in stacks if s["spines"]
    )
    assert calls == sorted(calls, key=lambda call: call["confidence"])
    cells = read(ask(f"/api/spine?position=dend&track_id={calls[0]['track_id']}"))["cells"]
    assert [cell["flag"] for cell in cells] == [None, "excluded", None, None, None]
    assert read(ask("/api/frame?position=dend&t=1"))["spines"] == []


def test_outlines_lie_on_the_picture_and_time_points_on_each_other(start_web):
    ask, common = start_web(), []
    for t in (0, 4):
        frame = read(ask(f"/api/frame?position=dend&t={t}"))
        projection = read(ask(f"/api/projection?analysis={frame['analysis']}"))
        heads = {s["track_id"]: (s["x_um"], s["y_um"]) for s in frame["spines"] if "outline" in s}
        x, y = np.rint(np.array([*heads.values()]) / 0.12).astype(int).T
        assert np.median(projection[y, x]) > 2 * np.median(projection)
        turn = np.reshape(frame["turn"], (3, 2))
        common.append({name: np.array([*head, 1]) @ turn for name, head in heads.items()})
    apart = [np.linalg.norm(common[0][i] - common[1][i]) for i in common[0].keys() & common[1]]
    assert np.median(apart) < 0.5


def test_bad_requests_and_missing_images_get_a_reason(start_web, lab):
    ask = start_web()
    shutil.rmtree(lab.experiment / lab.events("stack.analysed")[0]["image"])
    shutil.rmtree(lab.experiment / PREVIEWS)
    first = read(ask("/api/frame?position=dend&t=0"))["analysis"]
    second = read(ask("/api/frame?position=dend&t=1"))["analysis"]
    add = {"action": "add", "position": "dend", "t": 0, "x_um": 1.0}
    for status, path, body in [
        (404, "/api/position?position=none", None),
        (404, "/api/frame?position=dend&t=5", None),
        (404, "/api/spine?position=dend&track_id=9999", None),
        (404, "/api/spine?position=dend&track_id=1&around=99", None),
        (404, f"/api/projection?analysis={first}", None),
        (404, f"/api/plane?analysis={second}&z=99", None),
        (404, f"/api/crop?analysis={second}&z_um=1&y=999&x=0&rows=5&columns=5", None),
        (422, f"/api/frame?position=dend&t={2**70}", None),
        (422, "/api/edits", add | {"y_um": float("nan")}),
        (422, "/api/edits", {"action": "erase", "position": "\ud800"}),
        (409, "/api/edits", add | {"y_um": -50.0}),
    ]:
        response = ask(path, body)
        assert (path, response.status) == (path, status)
        assert json.loads(response.body)["error"]
