-- A history as version 1 wrote it. Never change this file.
PRAGMA application_id = 1129271120;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE decisions (
        run INTEGER NOT NULL,
        epoch INTEGER NOT NULL,
        channel INTEGER NOT NULL,
        decision TEXT NOT NULL,
        statistic REAL,
        threshold REAL,
        p_value REAL,
        nodes INTEGER NOT NULL,
        missing TEXT,
        reason TEXT,
        PRIMARY KEY (run, epoch, channel)) WITHOUT ROWID;
INSERT INTO "decisions" VALUES(1,17676072000,0,'absent',1.0,7.28948539310746923547e+00,3.10287918859613931488e-01,2,NULL,NULL);
INSERT INTO "decisions" VALUES(1,17676072000,1,'present',18.0,7.28948539310746923547e+00,4.18976995209626414031e-05,2,NULL,NULL);
INSERT INTO "decisions" VALUES(1,17676072001,0,'absent',1.0,7.28948539310746923547e+00,3.10287918859613931488e-01,2,NULL,NULL);
INSERT INTO "decisions" VALUES(1,17676072001,1,'present',18.0,7.28948539310746923547e+00,4.18976995209626414031e-05,2,NULL,NULL);
INSERT INTO "decisions" VALUES(1,17676072002,0,'absent',1.0,7.28948539310746923547e+00,3.10287918859613931488e-01,2,NULL,NULL);
INSERT INTO "decisions" VALUES(1,17676072002,1,'present',18.0,7.28948539310746923547e+00,4.18976995209626414031e-05,2,NULL,NULL);
INSERT INTO "decisions" VALUES(1,17676072003,0,'unknown',NULL,NULL,NULL,0,NULL,'all nodes are silent');
INSERT INTO "decisions" VALUES(1,17676072003,1,'unknown',NULL,NULL,NULL,0,NULL,'all nodes are silent');
CREATE TABLE epochs (
        id INTEGER PRIMARY KEY,
        run INTEGER NOT NULL,
        epoch INTEGER NOT NULL,
        time TEXT,
        stored REAL NOT NULL,
        absent TEXT NOT NULL,
        flags TEXT NOT NULL,
        reports TEXT NOT NULL,
        UNIQUE (run, epoch));
INSERT INTO "epochs" VALUES(1,1,17676072000,'2026-01-05T10:00:00.000Z',1.79763782561688447002e+09,'[]','[]','{"a":[[0.5,9.0],[0.5,3.0],[0.5,-40.0],null,[]],"b":[[0.5,9.0],[0.5,3.0],[0.5,-40.0],null,[]]}');
INSERT INTO "epochs" VALUES(2,1,17676072001,'2026-01-05T10:00:00.100Z',1.79763782561688447002e+09,'[]','[]','{"a":[[0.5,9.0],[0.5,3.0],[0.5,-40.0],null,[]],"b":[[0.5,9.0],[0.5,3.0],[0.5,-40.0],null,[]]}');
INSERT INTO "epochs" VALUES(3,1,17676072002,'2026-01-05T10:00:00.200Z',1.79763782561688447002e+09,'[]','[]','{"a":[[0.5,9.0],[0.5,3.0],[0.5,-40.0],null,[]],"b":[[0.5,9.0],[0.5,3.0],[0.5,-40.0],null,[]]}');
INSERT INTO "epochs" VALUES(4,1,17676072003,'2026-01-05T10:00:00.300Z',1.79763782561688447002e+09,'["a","b"]','[]','{}');
CREATE TABLE events (
        id INTEGER PRIMARY KEY,
        run INTEGER NOT NULL,
        first_epoch INTEGER NOT NULL,
        channel INTEGER NOT NULL,
        last_epoch INTEGER NOT NULL,
        state TEXT NOT NULL,
        event TEXT NOT NULL,
        UNIQUE (run, first_epoch, channel));
INSERT INTO "events" VALUES(2,1,17676072000,1,17676072002,'cut','{"channel":"433.025M:25k","first_epoch":17676072000,"last_epoch":17676072002,"start":"2026-01-05T10:00:00.000Z","end":"2026-01-05T10:00:00.300Z","start_s":null,"end_s":null,"duration_s":0.3,"peak_snr_db":{"a":3.0,"b":3.0},"state":"cut","flags":[]}');
CREATE TABLE runs (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        started REAL NOT NULL,
        origin REAL,
        plan TEXT NOT NULL,
        labels TEXT NOT NULL,
        rule TEXT NOT NULL,
        event_options TEXT NOT NULL);
INSERT INTO "runs" VALUES(1,1.79763782561688447002e+09,NULL,'{"live":true,"epoch_s":0.1,"channels":[[433000000.0,25000.0],[433025000.0,25000.0]]}','["433M:25k","433.025M:25k"]','{"pfa":0.01,"min_nodes":1,"corroborate":1}','{"min_duration_s":null,"hold_s":null}');
CREATE VIEW reports AS SELECT
        run, epoch, time, node.key AS node, statistic.key AS channel, statistic.value AS statistic,
        json_extract(node.value, '$[1][' || statistic.key || ']') AS snr_db,
        json_extract(node.value, '$[2][' || statistic.key || ']') AS noise_db,
        json_extract(node.value, '$[3]') AS clipping,
        json_extract(node.value, '$[4]') AS flags
    FROM epochs, json_each(epochs.reports) AS node, json_each(node.value, '$[0]') AS statistic;
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('runs',1);
COMMIT;
