-- Format 1 of the store in PostgreSQL. Everything runs at READ COMMITTED, and what must not race takes a row lock: a
-- statement that waits for one looks at the row again once it has it.
CREATE SCHEMA IF NOT EXISTS bwmms;

CREATE TABLE cluster (
  format bigint NOT NULL, id bigint NOT NULL, next_ino bigint NOT NULL, last_incarnation bigint NOT NULL,
  term bigint NOT NULL, address text NOT NULL, lease_ms bigint NOT NULL, beat bigint NOT NULL);
CREATE TABLE members (
  incarnation bigint PRIMARY KEY, address text NOT NULL, lease_ms bigint NOT NULL, beat bigint NOT NULL, fenced bigint NOT NULL);
-- The right to write. It is apart from members, so that a renewal never waits for a commit's lock.
CREATE TABLE writers (incarnation bigint PRIMARY KEY, last_batch bigint NOT NULL);
CREATE TABLE inodes (
  ino bigint PRIMARY KEY, generation bigint NOT NULL, kind bigint NOT NULL, mode bigint NOT NULL, uid bigint NOT NULL,
  gid bigint NOT NULL, nlink bigint NOT NULL, size bigint NOT NULL, atime_ns bigint NOT NULL, mtime_ns bigint NOT NULL,
  ctime_ns bigint NOT NULL, parent_ino bigint NOT NULL, parent_generation bigint NOT NULL, device bigint NOT NULL,
  writer bigint NOT NULL, may_be_open bigint NOT NULL, beat bigint NOT NULL, link_text bytea NOT NULL, extras bytea NOT NULL);
CREATE INDEX tended ON inodes (ino) WHERE beat > 0;
CREATE TABLE entries (
  directory bigint, name bytea, ino bigint NOT NULL, generation bigint NOT NULL, kind bigint NOT NULL, PRIMARY KEY (directory, name));
CREATE TABLE free_keys (ino bigint PRIMARY KEY, generation bigint NOT NULL);
CREATE TABLE pins (ino bigint PRIMARY KEY, generation bigint NOT NULL, address text NOT NULL, path text NOT NULL);
CREATE TABLE clients (client bigint PRIMARY KEY, floor bigint NOT NULL, last_change timestamptz NOT NULL);
-- One row has all the receipts of one client in one batch.
CREATE TABLE receipts (client bigint, highest bigint, sequences bigint[] NOT NULL, results bytea[] NOT NULL, PRIMARY KEY (client, highest));
ALTER TABLE receipts ALTER results SET STORAGE EXTERNAL;
CREATE TABLE chunks (ino bigint, idx bigint, version bigint, blob bigint NOT NULL, hash bytea NOT NULL, PRIMARY KEY (ino, idx, version));
CREATE TABLE blobs (id bigserial PRIMARY KEY, data bytea NOT NULL);
ALTER TABLE blobs ALTER data SET STORAGE EXTERNAL;
CREATE TABLE garbage (blob bigint PRIMARY KEY);

CREATE FUNCTION unshared() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  IF NOT EXISTS (SELECT FROM chunks WHERE ino = old.ino AND idx = old.idx AND blob = old.blob) THEN
    INSERT INTO garbage VALUES (old.blob) ON CONFLICT DO NOTHING;
  END IF;
  RETURN NULL;
END $$;
CREATE TRIGGER unshared AFTER DELETE ON chunks FOR EACH ROW EXECUTE FUNCTION unshared();

CREATE FUNCTION collect_garbage(most bigint) RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE
  taken bigint[] := ARRAY(SELECT blob FROM garbage ORDER BY blob LIMIT most FOR UPDATE SKIP LOCKED);
BEGIN
  DELETE FROM garbage WHERE blob = ANY (taken);
  DELETE FROM blobs WHERE id = ANY (taken);
  RETURN cardinality(taken);
END $$;

-- Waits for a commit that is under way, and refuses all later ones. A writer that was cut off between its statement and
-- the end of its transaction would hold its lock until TCP gave up, so its session is ended.
CREATE FUNCTION end_writer(who bigint) RETURNS bigint LANGUAGE plpgsql AS $$
BEGIN
  PERFORM pg_terminate_backend(pid) FROM pg_stat_activity, writers
    WHERE incarnation = who AND backend_xid = writers.xmax AND wait_event = 'ClientRead';
  DELETE FROM writers WHERE incarnation = who;
  RETURN who;
END $$;

-- A whole batch in one statement, and so one round trip. The result is a CommitResult. Rows of numbers come as one flat
-- array, in the order of their table's columns.
CREATE FUNCTION commit_batch(
  who bigint, batch bigint,
  r_clients bigint[], r_sequences bigint[], r_floors bigint[], r_results bytea[],
  n bigint[], link_texts bytea[], all_extras bytea[], gone_inos bigint[], gone_generations bigint[],
  e bigint[], names bytea[], gone_directories bigint[], gone_names bytea[],
  c bigint[], hashes bytea[], datas bytea[]) RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE
  last bigint;
  old_floor bigint;
  r record;
  k int;
BEGIN
  -- The fence check. The lock is held to the end, and taking it is a write, so even the answer to a batch that is sent
  -- again waits for a synchronous standby.
  SELECT last_batch INTO last FROM writers WHERE incarnation = who FOR UPDATE;
  IF NOT FOUND THEN RETURN 1; END IF;
  IF last >= batch THEN RETURN 0; END IF;

  -- Clients are locked in order, and every check comes before any receipt is written.
  FOR r IN SELECT client, array_agg(s) AS sequences, min(s) AS lowest, count(*) > count(DISTINCT s) AS repeats
      FROM unnest(r_clients, r_sequences) AS t (client, s) GROUP BY client ORDER BY client LOOP
    INSERT INTO clients VALUES (r.client, 0, now()) ON CONFLICT (client) DO UPDATE SET last_change = now() RETURNING floor INTO old_floor;
    IF r.repeats OR r.lowest < old_floor
        OR EXISTS (SELECT FROM receipts WHERE client = r.client AND highest >= r.lowest AND sequences && r.sequences) THEN
      RETURN 2;
    END IF;
  END LOOP;

  FOR r IN SELECT client, max(s) AS highest, array_agg(s) AS sequences, array_agg(result) AS results, max(f) AS floor
      FROM unnest(r_clients, r_sequences, r_floors, r_results) AS t (client, s, f, result) GROUP BY client LOOP
    INSERT INTO receipts VALUES (r.client, r.highest, r.sequences, r.results);
    SELECT floor INTO old_floor FROM clients WHERE client = r.client;
    IF r.floor > old_floor THEN
      UPDATE clients SET floor = r.floor WHERE client = r.client;
      DELETE FROM receipts WHERE client = r.client AND highest >= old_floor AND highest < r.floor;
    END IF;
  END LOOP;

  UPDATE writers SET last_batch = batch WHERE incarnation = who;
  INSERT INTO inodes
    SELECT n[i + 1], n[i + 2], n[i + 3], n[i + 4], n[i + 5], n[i + 6], n[i + 7], n[i + 8], n[i + 9], n[i + 10], n[i + 11], n[i + 12],
      n[i + 13], n[i + 14], n[i + 15], n[i + 16], n[i + 17], link_text, extras
    FROM (SELECT (place::int - 1) * 17 AS i, * FROM unnest(link_texts, all_extras) WITH ORDINALITY AS t (link_text, extras, place)) AS t
    ON CONFLICT (ino) DO UPDATE SET
      (generation, kind, mode, uid, gid, nlink, size, atime_ns, mtime_ns, ctime_ns, parent_ino, parent_generation, device, writer,
        may_be_open, beat, link_text, extras) =
      (excluded.generation, excluded.kind, excluded.mode, excluded.uid, excluded.gid, excluded.nlink, excluded.size, excluded.atime_ns,
        excluded.mtime_ns, excluded.ctime_ns, excluded.parent_ino, excluded.parent_generation, excluded.device, excluded.writer,
        excluded.may_be_open, excluded.beat, excluded.link_text, excluded.extras);
  IF cardinality(gone_inos) > 0 THEN
    DELETE FROM inodes WHERE ino = ANY (gone_inos);
    DELETE FROM pins WHERE ino = ANY (gone_inos);
    INSERT INTO free_keys SELECT ino, generation + 1 FROM unnest(gone_inos, gone_generations) AS t (ino, generation)
      WHERE generation < 4294967295 ON CONFLICT (ino) DO UPDATE SET generation = excluded.generation;
  END IF;

  INSERT INTO entries
    SELECT e[i + 1], name, e[i + 2], e[i + 3], e[i + 4]
    FROM (SELECT (place::int - 1) * 4 AS i, name FROM unnest(names) WITH ORDINALITY AS t (name, place)) AS t
    ON CONFLICT (directory, name) DO UPDATE SET (ino, generation, kind) = (excluded.ino, excluded.generation, excluded.kind);
  FOR i IN 1 .. cardinality(gone_names) LOOP
    DELETE FROM entries WHERE directory = gone_directories[i] AND name = gone_names[i];
  END LOOP;

  -- Each is: what to do (0 put, 1 drop, 2 share), ino, first and last index, and two versions.
  FOR i IN 1 .. cardinality(datas) LOOP
    k := (i - 1) * 6;
    IF c[k + 1] = 2 THEN
      INSERT INTO chunks SELECT ino, idx, c[k + 6], blob, hash FROM chunks WHERE ino = c[k + 2] AND version = c[k + 5];
    ELSE
      DELETE FROM chunks WHERE ino = c[k + 2] AND idx BETWEEN c[k + 3] AND c[k + 4] AND version BETWEEN c[k + 5] AND c[k + 6];
    END IF;
    IF c[k + 1] = 0 THEN
      WITH added AS (INSERT INTO blobs (data) VALUES (datas[i]) RETURNING id)
      INSERT INTO chunks SELECT c[k + 2], c[k + 3], 0, id, hashes[i] FROM added;
    END IF;
  END LOOP;
  IF cardinality(datas) > 0 THEN PERFORM collect_garbage(cardinality(datas)); END IF;
  RETURN 0;
END $$;
