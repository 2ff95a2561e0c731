"""Awkward arrivals and ordinary variety, through the real commands."""

import os
from contextlib import closing

import numpy as np
import pytest
import tifffile

from tests.support.service import wait_until
from tests.support.watch_process import read_until


def places(rows):
    return np.array([[float(row[name]) for name in ("t", "x_um", "y_um", "z_um")] for row in rows])


@pytest.mark.slow
def test_awkward_arrivals_end_with_each_stack_processed_once(
    lab, start_watch, small_series, undisturbed
):
    config = lab.root / "settings.toml"
    config.write_text("[acquisition]\nrescan_s = 0.2\nstall_s = 1\n")
    watch = start_watch(lab, "--scheduler", lab.scheduler, "--config", config)
    data = [path.read_bytes() for path in small_series]
    paths = [lab.incoming / path.name for path in small_series]
    with closing(watch.subscribe()) as events:
        paths[1].touch()  # opened early
        paths[0].write_bytes(data[0][:200_000].ljust(len(data[0]), b"\0"))
        read_until(events, type="stack.rejected")
        paths[0].write_bytes(data[0])
        read_until(events, type="stack.analysed", t=0)
        os.utime(paths[0], (1e9, 1e9))
        paths[1].write_bytes(data[1])
        paths[2].with_suffix(".part").write_bytes(data[2])
        paths[2].with_suffix(".part").rename(paths[2])
        read_until(events, type="stack.analysed", t=2)
        away = lab.incoming.rename(lab.root / "away")
        wait_until(lambda: "cannot be read" in watch.log)
        (away / paths[3].name).write_bytes(data[3])
        away.rename(lab.incoming)
        paths[4].write_bytes(data[4])
        read_until(events, type="stack.analysed", t=4)
    ingested = sorted(event["source"] for event in lab.events("stack.ingested"))
    assert ingested == [path.name for path in paths]
    assert lab.tables()["spines"] == undisturbed.tables()["spines"]


def test_ordinary_variety_gives_the_spines_of_the_clean_file(lab, small_series):
    clean = tifffile.imread(small_series[0])
    grey = (clean / clean.max() * 250).astype("u1")
    varieties = {
        "clean.tif": (clean, {}),
        "big endian ä.TIF": (clean, {"byteorder": ">", "bigtiff": True, "compression": "lzw"}),
        "float.tif": (clean.astype("f4") / 4096, {}),
        "negative.tif": (clean.astype("i2") - 400, {}),
        "full.tif": ((clean * (65535 / clean.max())).round().astype("u2"), {}),
        "grey.tif": (grey, {}),
        "rgb.tif": (np.stack([grey] * 3, axis=-1), {}),
    }
    for name, (pixels, options) in varieties.items():
        tifffile.imwrite(lab.incoming / name, pixels, **options)
    assert not lab.run(pixel_size_um=0.12, z_step_um=1)
    rows = lab.tables()["spines"]
    found = {
        name: places(row for row in rows if row["position"] == name[:-4]) for name in varieties
    }
    assert len(found["clean.tif"]) > 5
    np.testing.assert_array_equal(found.pop("rgb.tif"), found.pop("grey.tif"))
    for name, own in found.items():
        np.testing.assert_allclose(own, found["clean.tif"], atol=0.06, err_msg=name)
