"""Kills processes that write, read and copy one study file, and looks for acknowledged scores.

python -m tests.benchmarks.kills [KILLS] [FOLDER]

Four writers each copy the file and its logs in a second thread. Two readers use plain SQLite
and take backups. After each kill the victim is replaced; every 50th time, all are killed.
"""

import json
import multiprocessing
import os
import random
import shutil
import signal
import sqlite3
import sys
import tempfile
import threading
import time
from contextlib import closing, suppress
from pathlib import Path

import robusttune as rt
from robusttune.storage.backup import back_up

FORK = multiprocessing.get_context("fork")
chance = random.SystemRandom()


def copy_forever(path):
    while True:
        with suppress(FileNotFoundError):
            shutil.copyfile(f"{path}{chance.choice(['', '-wal', '-shm'])}", os.devnull)
        time.sleep(chance.random() * 0.004)


def write(tuner, path, ready):
    threading.Thread(target=copy_forever, args=(path,), daemon=True).start()
    log = os.open(f"{path}.acknowledged", os.O_WRONLY | os.O_APPEND | os.O_CREAT)
    while True:
        trial, score = tuner.ask(), chance.random()
        ready.close()
        tuner.tell(trial, score)
        os.write(log, f"[{trial.id}, {score!r}]\n".encode())
        time.sleep(chance.random() * 0.02)


def read(tuner, path, ready):
    ready.close()
    while True:
        with closing(sqlite3.connect(path, 60)) as connection:
            connection.execute("SELECT count(*) FROM events").fetchall()
        if chance.random() < 0.1:
            finished, copy = tuner.n_finished, Path(f"{path}.{os.getpid()}")
            back_up(path, copy)
            assert rt.load(copy).n_finished >= finished
            copy.unlink()
        time.sleep(chance.random() * 0.01)


def play(path, kills):
    """The acknowledged (trial, score) pairs."""
    tuner = rt.Tuner(
        {"x": rt.Float(0, 1)}, "minimize", guided=False, algorithm="zooming", storage=path
    )

    def start(role):
        waiting, ready = FORK.Pipe(duplex=False)
        tuner.retract(tuner.ask())  # catches up, so that the child has less to replay
        process = FORK.Process(target=role, args=(tuner, path, ready), daemon=True)
        process.start()
        ready.close()
        waiting.poll(30)
        return process

    def kill(places):
        for place in places:
            processes[place].kill()
        for place in places:
            processes[place].join()
            assert processes[place].exitcode == -signal.SIGKILL, "a process failed by itself"

    roles = [write] * 4 + [read] * 2
    processes = list(map(start, roles))
    for turn in range(1, kills):
        time.sleep(chance.random() * 0.02)
        places = [chance.randrange(len(roles))] if turn % 50 else range(len(roles))
        kill(places)
        for place in places:
            processes[place] = start(roles[place])
    kill(range(len(roles)))
    return [json.loads(line) for line in Path(f"{path}.acknowledged").read_text().splitlines()]


def main(kills=1000, parent=None):
    with tempfile.TemporaryDirectory(dir=parent) as folder:
        path = f"{folder}/study.db"
        acknowledged = play(path, int(kills))
        stored = {trial.id: trial.score for trial in rt.load(path).trials}
        with closing(sqlite3.connect(path)) as connection:
            (integrity,) = connection.execute("PRAGMA integrity_check").fetchone()
    lost = sum(stored.get(number) != score for number, score in acknowledged)
    found = {"acknowledged": len(acknowledged), "lost": lost, "integrity": integrity}
    print(json.dumps({"kills": int(kills), **found}))


if __name__ == "__main__":
    main(*sys.argv[1:])
