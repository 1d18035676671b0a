"""The tables and views of a history, and the upgrades of older ones. See docs/history.md."""

from coopsense.fusion.history.digits import unpack_in_sql

GLOSSARY_BITS = 10  # 1,024 epochs share a glossary, which is deleted with the last of them
PART_BITS = 20  # a row of reports has its epoch's id, and this many bits more

# As in version 1, so that a new file and an upgraded one get their other columns in one way.
_RUNS = """CREATE TABLE runs (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    started REAL NOT NULL,
    origin REAL,
    plan TEXT NOT NULL,
    labels TEXT NOT NULL,
    rule TEXT NOT NULL,
    event_options TEXT NOT NULL)"""
_RUN_COLUMNS = (
    "version INTEGER NOT NULL DEFAULT 1",
    "bands TEXT",
    "names TEXT",
    "local_origin REAL",
    "thinned INTEGER NOT NULL DEFAULT 0",
)
_TABLES = (
    *(f"ALTER TABLE runs ADD COLUMN {column}" for column in _RUN_COLUMNS),
    """CREATE TABLE events (
        id INTEGER PRIMARY KEY,
        run INTEGER NOT NULL,
        first_epoch INTEGER NOT NULL,
        channel INTEGER NOT NULL,
        last_epoch INTEGER NOT NULL,
        state TEXT NOT NULL,
        event TEXT NOT NULL,
        transmission INTEGER NOT NULL,
        positions TEXT,
        UNIQUE (run, transmission, channel))""",
    "CREATE INDEX events_by_time ON events (run, first_epoch, last_epoch, channel, state)",
    """CREATE TABLE tallies (
        id INTEGER PRIMARY KEY,
        run INTEGER NOT NULL,
        first_epoch INTEGER NOT NULL,
        last_epoch INTEGER NOT NULL,
        epochs INTEGER NOT NULL,
        counts BLOB NOT NULL,
        peaks BLOB NOT NULL,
        uptime_s REAL NOT NULL,
        UNIQUE (run, first_epoch))""",
    """CREATE TABLE packed_epochs (
        id INTEGER PRIMARY KEY,
        run INTEGER NOT NULL,
        epoch INTEGER NOT NULL,
        stored REAL NOT NULL,
        decisions BLOB NOT NULL,
        evidence TEXT,
        UNIQUE (run, epoch))""",
    "CREATE TABLE packed_reports (id INTEGER PRIMARY KEY, reports BLOB NOT NULL)",
    f"""CREATE TRIGGER reports_go_too AFTER DELETE ON packed_epochs BEGIN
        DELETE FROM packed_reports
        WHERE id >= old.id << {PART_BITS} AND id < (old.id + 1) << {PART_BITS}; END""",
    """CREATE TABLE terms (
        run INTEGER NOT NULL,
        glossary INTEGER NOT NULL,
        number INTEGER NOT NULL,
        term TEXT NOT NULL,
        PRIMARY KEY (run, glossary, number)) WITHOUT ROWID""",
    """CREATE TABLE spectra (
        id INTEGER PRIMARY KEY,
        run INTEGER NOT NULL,
        first_epoch INTEGER NOT NULL,
        last_epoch INTEGER NOT NULL,
        node TEXT NOT NULL,
        spectrum BLOB NOT NULL)""",
    "CREATE INDEX spectra_by_time ON spectra (run, last_epoch)",
)

# Joins the reports of the epoch `e`.
REPORTS_OF_EPOCH = f"r.id >= e.id << {PART_BITS} AND r.id < (e.id + 1) << {PART_BITS}"


def _at(document: str, path: str) -> str:
    return f"json_extract({document}, '${path}')"


def _item(document: str, index: str) -> str:
    return f"json_extract({document}, '$[' || ({index}) || ']')"


def _term(name: str, number: str) -> str:
    return (
        f"CROSS JOIN terms AS {name} ON {name}.run = e.run "
        f"AND {name}.glossary = e.epoch >> {GLOSSARY_BITS} AND {name}.number = {number}"
    )


_EPOCH_HEAD = f"""packed_epochs AS e CROSS JOIN runs ON runs.id = e.run
    CROSS JOIN json_each({unpack_in_sql("e.decisions")}) AS head ON head.key = 0"""
_TIME = f"""strftime('%Y-%m-%dT%H:%M:%fZ', e.epoch * {_at("runs.plan", ".epoch_s")}
    + CASE WHEN {_at("runs.plan", ".live")} THEN 0 ELSE runs.origin END, 'unixepoch')"""
_EACH_REPORT = f"""CROSS JOIN json_each({unpack_in_sql("r.reports")}) AS report
    {_term("sender", _at("report.value", "[0]"))} {_term("layout", _at("sender.term", "[1]"))}"""
_OWN_CHANNELS = "json_each(layout.term, '$.channels') AS own"
_NODE, _FLAGS = _at("sender.term", "[0]"), _at("sender.term", "[2]")
_CLIPPING = _at("report.value", "[1]")


def _level(kind: int) -> str:
    """A report's statistic (0), SNR (1) or noise (2) on one of its own channels."""
    count = "json_array_length(layout.term, '$.channels')"
    return _item("report.value", f"2 + {kind} * {count} + own.key")


_LEVELS = ", ".join(
    f"json((SELECT json_group_array({_level(kind)}) FROM {_OWN_CHANNELS}))" for kind in range(3)
)
# These three have the columns that version 1 had.
_VIEWS = {
    "epochs": f"""SELECT e.id AS id, e.run AS run, e.epoch AS epoch, {_TIME} AS time, stored,
        absent.term AS absent,
        (SELECT {_at("verdict.term", "[5]")} FROM json_each({unpack_in_sql("e.decisions")}) AS made
            {_term("verdict", _at("made.value", "[0]"))} WHERE made.key = 1) AS flags,
        (SELECT json_group_object({_NODE}, json_array({_LEVELS}, {_CLIPPING}, {_FLAGS}))
            FROM packed_reports AS r {_EACH_REPORT} WHERE {REPORTS_OF_EPOCH}) AS reports
        FROM {_EPOCH_HEAD} {_term("absent", _at("head.value", "[1]"))}""",
    "decisions": f"""SELECT e.run AS run, e.epoch AS epoch,
        json_extract(scene.term, '$.channels[' || (made.key - 1) || ']') AS channel,
        {_at("verdict.term", "[0]")} AS decision, {_at("made.value", "[1]")} AS statistic,
        {_at("verdict.term", "[1]")} AS threshold, {_at("made.value", "[2]")} AS p_value,
        {_at("verdict.term", "[2]")} AS nodes, {_at("verdict.term", "[3]")} AS missing,
        {_at("verdict.term", "[4]")} AS reason
        FROM {_EPOCH_HEAD} {_term("scene", _at("head.value", "[0]"))}
        CROSS JOIN json_each({unpack_in_sql("e.decisions")}) AS made ON made.key > 0
        {_term("verdict", _at("made.value", "[0]"))}""",
    "reports": f"""SELECT e.run AS run, e.epoch AS epoch, {_TIME} AS time, {_NODE} AS node,
        own.value AS channel, {_level(0)} AS statistic, {_level(1)} AS snr_db,
        {_level(2)} AS noise_db, {_CLIPPING} AS clipping, {_FLAGS} AS flags
        FROM packed_epochs AS e CROSS JOIN runs ON runs.id = e.run
        CROSS JOIN packed_reports AS r ON {REPORTS_OF_EPOCH}
        {_EACH_REPORT} CROSS JOIN {_OWN_CHANNELS}""",
}
_OCCUPANCY = f"""CREATE VIEW occupancy AS SELECT e.run AS run, e.epoch AS first_epoch, last_epoch,
    {_TIME} AS time, counted.key AS channel, {_at("counted.value", "[0]")} AS present,
    {_at("counted.value", "[1]")} AS absent, {_at("counted.value", "[2]")} AS unknown
    FROM (SELECT *, first_epoch AS epoch FROM tallies) AS e CROSS JOIN runs ON runs.id = e.run
    CROSS JOIN json_each({unpack_in_sql("e.counts")}) AS counted"""
_VERSION_1_ROWS = {
    "epochs": "SELECT * FROM epochs_1",
    "decisions": "SELECT * FROM decisions_1",
    "reports": f"""SELECT run, epoch, time, node.key AS node, own.key AS channel,
        own.value AS statistic,
        json_extract(node.value, '$[1][' || own.key || ']') AS snr_db,
        json_extract(node.value, '$[2][' || own.key || ']') AS noise_db,
        {_at("node.value", "[3]")} AS clipping, {_at("node.value", "[4]")} AS flags
        FROM epochs_1, json_each(reports) AS node, json_each(node.value, '$[0]') AS own""",
}


def of_event(field: str) -> str:
    """Null for a garbled event, which would otherwise fail every query."""
    return f"(CASE WHEN json_valid(event) THEN {_at('event', f'.{field}')} END)"


_VERSION_3 = (
    "CREATE TABLE emitters (id INTEGER PRIMARY KEY, record TEXT NOT NULL)",
    """CREATE TABLE labels (
        emitter INTEGER PRIMARY KEY, name TEXT, muted INTEGER NOT NULL, merged_into INTEGER)""",
    """CREATE TABLE watch (
        id INTEGER PRIMARY KEY, watched_s REAL NOT NULL, last_emitter INTEGER NOT NULL)""",
    """CREATE TABLE floors (
        run INTEGER NOT NULL,
        epoch INTEGER NOT NULL,
        noise_db TEXT NOT NULL,
        PRIMARY KEY (run, epoch))""",
    f"CREATE INDEX events_by_emitter ON events (run, {of_event('emitter')}, first_epoch)",
)

# By the version that the file has, 0 being an empty one. Each is run as one transaction.
# The detail of version 1 stays where it is, so an upgrade is quick and needs almost no room.
UPGRADES = {
    0: (
        _RUNS,
        *_TABLES,
        _OCCUPANCY,
        *(f"CREATE VIEW {name} AS {rows}" for name, rows in _VIEWS.items()),
        *_VERSION_3,
    ),
    1: (
        "DROP VIEW reports",
        *(f"ALTER TABLE {name} RENAME TO {name}_1" for name in ("epochs", "decisions", "events")),
        *_TABLES,
        "INSERT INTO events SELECT *, first_epoch, NULL FROM events_1",
        "DROP TABLE events_1",
        _OCCUPANCY,
        *(
            f"CREATE VIEW {name} AS {_VERSION_1_ROWS[name]} UNION ALL {rows}"
            for name, rows in _VIEWS.items()
        ),
        *_VERSION_3,
    ),
    2: _VERSION_3,
}
