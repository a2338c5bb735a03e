"""Asking `marktun history`, and asking its files."""

import contextlib
import json
import sqlite3

from harness import marktun


def ask(*words, zone="UTC0", **options):
    return marktun("history", *words, env={"TZ": zone}, **options)


def records(*words, kind="period", **options):
    lines = ask(*words, "--json", **options).stdout.splitlines()
    return [record for record in map(json.loads, lines) if record["type"] == kind]


def query(path, statement, *values):
    with contextlib.closing(sqlite3.connect(path)) as database, database:
        return database.execute(statement, values).fetchall()
