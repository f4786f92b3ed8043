"""How long the dashboard's history takes to load from a store of a year.

Usage: history.py [RIGS]. Each rig has a truss's gain for every minute, as a store that is at its cap keeps them.
"""

import json
import sqlite3
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import common  # noqa: F401
import msgpack

from streamid import Engine
from streamid.dashboard import Dashboard
from streamid.io.store import Store
from streamid.simulators import Rig, load_plant

MINUTES = 365 * 24 * 60


def main(rigs: int = 1) -> None:
    truss = load_plant("truss")
    gain = [each.body for each in Engine(truss.dt).push(*Rig(truss).advance(4000)) if each.kind == "gain"][-1]
    body, now = msgpack.packb(gain | {"bound": None}), time.time()
    rows = ((f"rig{k}", now - 60 * (MINUTES - minute), body) for minute in range(MINUTES) for k in range(rigs))
    with tempfile.TemporaryDirectory() as name:
        Store(folder := Path(name), 10**12).close()
        with closing(sqlite3.connect(folder / "store.sqlite")) as database, database:
            database.executemany("INSERT INTO models VALUES (NULL, ?, ?, 'gain', 'valid', ?)", rows)
        print(f"{rigs * MINUTES} gains, {(folder / 'store.sqlite').stat().st_size / 1e9:.1f} GB")
        with Dashboard("127.0.0.1:0", f"ipc://{folder}/nobody", None, store=folder) as page:
            for span in ("", "&last=86400"):
                start = time.monotonic()
                with build_opener(ProxyHandler({})).open(f"{page.url}api/trends?rig=rig0{span}") as answer:
                    points = len(json.load(answer)["wall"])
                print(f"{'the last day' if span else 'the year'}: {points} points in {time.monotonic() - start:.2f} s")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
