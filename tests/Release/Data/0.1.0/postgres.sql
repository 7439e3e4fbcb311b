SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'SQL_ASCII';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;
CREATE SCHEMA bwmms;
CREATE FUNCTION bwmms.collect_garbage(most bigint) RETURNS bigint
    LANGUAGE plpgsql
    AS $$
DECLARE
  taken bigint[] := ARRAY(SELECT blob FROM garbage ORDER BY blob LIMIT most FOR UPDATE SKIP LOCKED);
BEGIN
  DELETE FROM garbage WHERE blob = ANY (taken);
  DELETE FROM blobs WHERE id = ANY (taken);
  RETURN cardinality(taken);
END $$;
CREATE FUNCTION bwmms.commit_batch(who bigint, batch bigint, r_clients bigint[], r_sequences bigint[], r_floors bigint[], r_results bytea[], n bigint[], link_texts bytea[], all_extras bytea[], gone_inos bigint[], gone_generations bigint[], e bigint[], names bytea[], gone_directories bigint[], gone_names bytea[], c bigint[], hashes bytea[], datas bytea[]) RETURNS bigint
    LANGUAGE plpgsql
    AS $$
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
CREATE FUNCTION bwmms.end_writer(who bigint) RETURNS bigint
    LANGUAGE plpgsql
    AS $$
BEGIN
  PERFORM pg_terminate_backend(pid) FROM pg_stat_activity, writers
    WHERE incarnation = who AND backend_xid = writers.xmax AND wait_event = 'ClientRead';
  DELETE FROM writers WHERE incarnation = who;
  RETURN who;
END $$;
CREATE FUNCTION bwmms.unshared() RETURNS trigger
    LANGUAGE plpgsql
    AS $$
BEGIN
  IF NOT EXISTS (SELECT FROM chunks WHERE ino = old.ino AND idx = old.idx AND blob = old.blob) THEN
    INSERT INTO garbage VALUES (old.blob) ON CONFLICT DO NOTHING;
  END IF;
  RETURN NULL;
END $$;
SET default_tablespace = '';
SET default_table_access_method = heap;
CREATE TABLE bwmms.blobs (
    id bigint NOT NULL,
    data bytea NOT NULL
);
ALTER TABLE ONLY bwmms.blobs ALTER COLUMN data SET STORAGE EXTERNAL;
CREATE SEQUENCE bwmms.blobs_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE bwmms.blobs_id_seq OWNED BY bwmms.blobs.id;
CREATE TABLE bwmms.chunks (
    ino bigint NOT NULL,
    idx bigint NOT NULL,
    version bigint NOT NULL,
    blob bigint NOT NULL,
    hash bytea NOT NULL
);
CREATE TABLE bwmms.clients (
    client bigint NOT NULL,
    floor bigint NOT NULL,
    last_change timestamp with time zone NOT NULL
);
CREATE TABLE bwmms.cluster (
    format bigint NOT NULL,
    id bigint NOT NULL,
    next_ino bigint NOT NULL,
    last_incarnation bigint NOT NULL,
    term bigint NOT NULL,
    address text NOT NULL,
    lease_ms bigint NOT NULL,
    beat bigint NOT NULL
);
CREATE TABLE bwmms.entries (
    directory bigint NOT NULL,
    name bytea NOT NULL,
    ino bigint NOT NULL,
    generation bigint NOT NULL,
    kind bigint NOT NULL
);
CREATE TABLE bwmms.free_keys (
    ino bigint NOT NULL,
    generation bigint NOT NULL
);
CREATE TABLE bwmms.garbage (
    blob bigint NOT NULL
);
CREATE TABLE bwmms.inodes (
    ino bigint NOT NULL,
    generation bigint NOT NULL,
    kind bigint NOT NULL,
    mode bigint NOT NULL,
    uid bigint NOT NULL,
    gid bigint NOT NULL,
    nlink bigint NOT NULL,
    size bigint NOT NULL,
    atime_ns bigint NOT NULL,
    mtime_ns bigint NOT NULL,
    ctime_ns bigint NOT NULL,
    parent_ino bigint NOT NULL,
    parent_generation bigint NOT NULL,
    device bigint NOT NULL,
    writer bigint NOT NULL,
    may_be_open bigint NOT NULL,
    beat bigint NOT NULL,
    link_text bytea NOT NULL,
    extras bytea NOT NULL
);
CREATE TABLE bwmms.members (
    incarnation bigint NOT NULL,
    address text NOT NULL,
    lease_ms bigint NOT NULL,
    beat bigint NOT NULL,
    fenced bigint NOT NULL
);
CREATE TABLE bwmms.pins (
    ino bigint NOT NULL,
    generation bigint NOT NULL,
    address text NOT NULL,
    path text NOT NULL
);
CREATE TABLE bwmms.receipts (
    client bigint NOT NULL,
    highest bigint NOT NULL,
    sequences bigint[] NOT NULL,
    results bytea[] NOT NULL
);
ALTER TABLE ONLY bwmms.receipts ALTER COLUMN results SET STORAGE EXTERNAL;
CREATE TABLE bwmms.writers (
    incarnation bigint NOT NULL,
    last_batch bigint NOT NULL
);
ALTER TABLE ONLY bwmms.blobs ALTER COLUMN id SET DEFAULT nextval('bwmms.blobs_id_seq'::regclass);
INSERT INTO bwmms.blobs VALUES (1, '\x706c61696e20746578740a');
INSERT INTO bwmms.blobs VALUES (2, '\x706c61696e20746578740a');
INSERT INTO bwmms.blobs VALUES (3, '\x61206e616d65206265796f6e642041534349490a');
INSERT INTO bwmms.blobs VALUES (4, '\x00000000000000000000696e20746865206669727374206368756e6b');
INSERT INTO bwmms.blobs VALUES (5, '\x000000000000000000000000000000000000000061667465722061206368756e6b206f66206e6f7468696e67');
INSERT INTO bwmms.blobs VALUES (6, '\x6e656172');
INSERT INTO bwmms.blobs VALUES (7, '\x6265796f6e642033322062697473');
INSERT INTO bwmms.blobs VALUES (8, '\x756e64657220616e2061647669736f7279206c6f636b0a');
INSERT INTO bwmms.blobs VALUES (9, '\x6e65766572206368616e676564');
INSERT INTO bwmms.blobs VALUES (10, '\x64726166742031');
INSERT INTO bwmms.blobs VALUES (11, '\x64726166742032');
INSERT INTO bwmms.blobs VALUES (13, '\x63757272656e74');
INSERT INTO bwmms.blobs VALUES (14, '\x6164646564');
INSERT INTO bwmms.blobs VALUES (15, '\x6f70656e2c20616e6420776974686f75742061206e616d650a');
INSERT INTO bwmms.chunks VALUES (258, 0, 0, 1, '\xc30a92f9ef889c07c781a7cf99f5b71415d4d1289e84473d1b9e6f01feffc62d');
INSERT INTO bwmms.chunks VALUES (259, 0, 0, 2, '\xc30a92f9ef889c07c781a7cf99f5b71415d4d1289e84473d1b9e6f01feffc62d');
INSERT INTO bwmms.chunks VALUES (260, 0, 0, 3, '\xd141ebe5bb60fe5d1ca4c32d14563a87d63c8449f965f3f71dc713601c8c90f8');
INSERT INTO bwmms.chunks VALUES (261, 0, 0, 4, '\x168e31615b2d174792078b2a7102d81e206596b23176a344d57e8fc4725b65c6');
INSERT INTO bwmms.chunks VALUES (261, 2, 0, 5, '\xf43713bdbec370069dafe0f090fd40244a9f9210580186adf8a3dc30e66b8865');
INSERT INTO bwmms.chunks VALUES (266, 0, 0, 6, '\x46ba34770bccfde756708d47d83fb7c8257fe8a4b3a35f25d385a8284021f476');
INSERT INTO bwmms.chunks VALUES (266, 81920, 0, 7, '\x44c13c38e7f4179b83bda4e211bd73909bb8e7b00509e9dd78ae2c0a771a0811');
INSERT INTO bwmms.chunks VALUES (271, 0, 0, 8, '\xe3aa60c419e7ccadebb6a8cd920b50e258d379f47555ce646ac9dde18ed84709');
INSERT INTO bwmms.chunks VALUES (272, 1, 0, 9, '\x5686ed0aeb76f41b6674e46cdf04c17545d5bc348232734d402cc7db80305e47');
INSERT INTO bwmms.chunks VALUES (272, 0, 1, 10, '\xeac8d96f20c85d7a6f960b5af14478a5a45210392f61ace2f620d7b72373b615');
INSERT INTO bwmms.chunks VALUES (272, 1, 1, 9, '\x5686ed0aeb76f41b6674e46cdf04c17545d5bc348232734d402cc7db80305e47');
INSERT INTO bwmms.chunks VALUES (272, 0, 2, 11, '\x67a5e5c15ea1a4f1e7072a2a31c4eee4863243d3839b021199f2b04dd59f0e4c');
INSERT INTO bwmms.chunks VALUES (272, 1, 2, 9, '\x5686ed0aeb76f41b6674e46cdf04c17545d5bc348232734d402cc7db80305e47');
INSERT INTO bwmms.chunks VALUES (272, 0, 0, 13, '\x97b0560280ed60a5a1eaa1bc45492543c8a986ad5a25b468c427eb83c3e88191');
INSERT INTO bwmms.chunks VALUES (272, 2, 0, 14, '\x279b8a60f444fa8b6275687ce7e44363d97f72f88e4a3285baf0d9ed812e4061');
INSERT INTO bwmms.chunks VALUES (274, 0, 0, 15, '\xcc4ce42a453e1bdde3092966724e037afcdec5ebac633bdc6e46cd3145073267');
INSERT INTO bwmms.clients VALUES (77, 3, '2026-12-21 16:40:04.741795+00');
INSERT INTO bwmms.clients VALUES (1699366483806853523, 49, '2026-12-21 16:40:05.356026+00');
INSERT INTO bwmms.cluster VALUES (1, 6282703015309332375, 1280, 1, 1, '', 60000, 0);
INSERT INTO bwmms.entries VALUES (1, '\x646f6373', 256, 1, 4);
INSERT INTO bwmms.entries VALUES (256, '\x64656570', 257, 1, 4);
INSERT INTO bwmms.entries VALUES (256, '\x706c61696e', 258, 1, 8);
INSERT INTO bwmms.entries VALUES (257, '\x7477696e', 259, 1, 8);
INSERT INTO bwmms.entries VALUES (256, '\x6e61c3af7665206e616d65', 260, 1, 8);
INSERT INTO bwmms.entries VALUES (256, '\x686f6c6573', 261, 1, 8);
INSERT INTO bwmms.entries VALUES (1, '\x68617264206c696e6b', 258, 1, 8);
INSERT INTO bwmms.entries VALUES (1, '\x6f6464', 262, 1, 4);
INSERT INTO bwmms.entries VALUES (262, '\x656d707479', 263, 1, 8);
INSERT INTO bwmms.entries VALUES (262, '\x72656c6174697665', 264, 1, 10);
INSERT INTO bwmms.entries VALUES (262, '\x64616e676c696e67', 265, 1, 10);
INSERT INTO bwmms.entries VALUES (262, '\x666172', 266, 1, 8);
INSERT INTO bwmms.entries VALUES (262, '\x4669666f', 267, 1, 1);
INSERT INTO bwmms.entries VALUES (262, '\x536f636b6574', 268, 1, 12);
INSERT INTO bwmms.entries VALUES (262, '\x436861726163746572446576696365', 269, 1, 2);
INSERT INTO bwmms.entries VALUES (262, '\x426c6f636b446576696365', 270, 1, 6);
INSERT INTO bwmms.entries VALUES (262, '\x6c6f636b6564', 271, 1, 8);
INSERT INTO bwmms.entries VALUES (1, '\x76657273696f6e6564', 272, 1, 8);
INSERT INTO bwmms.entries VALUES (1, '\x72656e616d6564', 273, 1, 4);
INSERT INTO bwmms.free_keys VALUES (275, 2);
INSERT INTO bwmms.inodes VALUES (270, 1, 6, 420, 0, 0, 1, 0, 1797871204475157400, 1797871204475157400, 1797871204475157400, 0, 0, 4294969345, 0, 0, 0, '\x', '\x');
INSERT INTO bwmms.inodes VALUES (257, 1, 4, 2047, 0, 1002, 2, 1, 1797871204059351800, 1797871204179471900, 1797871204179471900, 256, 1, 0, 0, 0, 0, '\x', '\x');
INSERT INTO bwmms.inodes VALUES (259, 1, 8, 420, 0, 1002, 1, 11, 1797871204179471900, 1797871204192030000, 1797871204192030000, 0, 0, 0, 0, 1, 0, '\x', '\x');
INSERT INTO bwmms.inodes VALUES (262, 1, 4, 493, 0, 0, 2, 9, 1797871204374916500, 1797871204492989400, 1797871204492989400, 1, 1, 0, 0, 0, 0, '\x', '\x');
INSERT INTO bwmms.inodes VALUES (260, 1, 8, 420, 0, 1002, 1, 20, 1797871204203393900, 1797871204210238600, 1797871204210238600, 0, 0, 0, 0, 1, 0, '\x', '\x');
INSERT INTO bwmms.inodes VALUES (274, 1, 8, 420, 0, 0, 0, 25, 1797871204792763900, 1797871204812907300, 1797871204841091000, 0, 0, 0, 0, 1, 1797871204841091000, '\x', '\x');
INSERT INTO bwmms.inodes VALUES (271, 1, 8, 420, 0, 0, 1, 23, 1797871204492989400, 1797871204506191500, 1797871204506191500, 0, 0, 0, 0, 1, 1797871204543743900, '\x', '\x0100000001586300010618e121015801');
INSERT INTO bwmms.inodes VALUES (261, 1, 8, 420, 0, 1002, 1, 132072, 1797871204219181800, 1797871204281549600, 1797871204281549600, 0, 0, 0, 0, 1, 0, '\x', '\x');
INSERT INTO bwmms.inodes VALUES (1, 1, 4, 493, 0, 0, 5, 5, 1797871199757000000, 1797871204862947700, 1797871204862947700, 1, 1, 0, 0, 0, 0, '\x', '\x');
INSERT INTO bwmms.inodes VALUES (263, 1, 8, 0, 0, 0, 1, 0, 1797871204385638500, 1797871204385638500, 1797871204385638500, 0, 0, 0, 0, 1, 0, '\x', '\x');
INSERT INTO bwmms.inodes VALUES (256, 1, 4, 1512, 1001, 1002, 3, 4, 1797871203596035800, 1797871204219181800, 1797871204360906900, 1, 1, 0, 0, 0, 0, '\x', '\x01010a757365722e656d7074790000000000');
INSERT INTO bwmms.inodes VALUES (258, 1, 8, 2537, 4000000001, 4000000002, 2, 11, -1000000123, 1234567890123456789, 1797871204366547700, 0, 0, 0, 0, 1, 0, '\x', '\x01020b757365722e636f6c6f757204626c75650b757365722e62696e6172790300ff0100000000');
INSERT INTO bwmms.inodes VALUES (264, 1, 10, 511, 0, 0, 1, 13, 1797871204394879500, 1797871204394879500, 1797871204394879500, 0, 0, 0, 0, 0, 0, '\x2e2e2f646f63732f706c61696e', '\x');
INSERT INTO bwmms.inodes VALUES (265, 1, 10, 511, 0, 0, 1, 8, 1797871204408548100, 1797871204408548100, 1797871204408548100, 0, 0, 0, 0, 0, 0, '\x2f6e6f7768657265', '\x');
INSERT INTO bwmms.inodes VALUES (266, 1, 8, 420, 0, 0, 1, 5368709134, 1797871204416811900, 1797871204429505600, 1797871204429505600, 0, 0, 0, 0, 1, 0, '\x', '\x');
INSERT INTO bwmms.inodes VALUES (267, 1, 1, 420, 0, 0, 1, 0, 1797871204443078200, 1797871204443078200, 1797871204443078200, 0, 0, 0, 0, 0, 0, '\x', '\x');
INSERT INTO bwmms.inodes VALUES (268, 1, 12, 420, 0, 0, 1, 0, 1797871204456998600, 1797871204456998600, 1797871204456998600, 0, 0, 0, 0, 0, 0, '\x', '\x');
INSERT INTO bwmms.inodes VALUES (269, 1, 2, 420, 0, 0, 1, 0, 1797871204464341400, 1797871204464341400, 1797871204464341400, 0, 0, 259, 0, 0, 0, '\x', '\x');
INSERT INTO bwmms.inodes VALUES (272, 1, 8, 420, 0, 0, 1, 131077, 1797871204560835700, 1797871204696462500, 1797871204701144200, 0, 0, 0, 0, 1, 0, '\x', '\x010002019a8008d0ddf9f3b895a9f331d8b0d8ffb895a9f331029a8008f8e79792b995a9f331b8e4f69bb995a9f331030000');
INSERT INTO bwmms.inodes VALUES (273, 1, 4, 493, 0, 0, 2, 0, 1797871204741203800, 1797871204741203800, 1797871204778339400, 1, 1, 0, 0, 0, 0, '\x', '\x');
INSERT INTO bwmms.pins VALUES (262, 1, '127.0.0.1:43865', '/odd');
INSERT INTO bwmms.receipts VALUES (77, 5, '{5}', '{"\\x00019102010004ed0300000200b09d86e8b995a9f331b09d86e8b995a9f331b09d86e8b995a9f33100010100000000000000000000000000"}');
INSERT INTO bwmms.receipts VALUES (1699366483806853523, 49, '{49}', '{"\\x000000000000000000000000"}');
SELECT pg_catalog.setval('bwmms.blobs_id_seq', 15, true);
ALTER TABLE ONLY bwmms.blobs
    ADD CONSTRAINT blobs_pkey PRIMARY KEY (id);
ALTER TABLE ONLY bwmms.chunks
    ADD CONSTRAINT chunks_pkey PRIMARY KEY (ino, idx, version);
ALTER TABLE ONLY bwmms.clients
    ADD CONSTRAINT clients_pkey PRIMARY KEY (client);
ALTER TABLE ONLY bwmms.entries
    ADD CONSTRAINT entries_pkey PRIMARY KEY (directory, name);
ALTER TABLE ONLY bwmms.free_keys
    ADD CONSTRAINT free_keys_pkey PRIMARY KEY (ino);
ALTER TABLE ONLY bwmms.garbage
    ADD CONSTRAINT garbage_pkey PRIMARY KEY (blob);
ALTER TABLE ONLY bwmms.inodes
    ADD CONSTRAINT inodes_pkey PRIMARY KEY (ino);
ALTER TABLE ONLY bwmms.members
    ADD CONSTRAINT members_pkey PRIMARY KEY (incarnation);
ALTER TABLE ONLY bwmms.pins
    ADD CONSTRAINT pins_pkey PRIMARY KEY (ino);
ALTER TABLE ONLY bwmms.receipts
    ADD CONSTRAINT receipts_pkey PRIMARY KEY (client, highest);
ALTER TABLE ONLY bwmms.writers
    ADD CONSTRAINT writers_pkey PRIMARY KEY (incarnation);
CREATE INDEX tended ON bwmms.inodes USING btree (ino) WHERE (beat > 0);
CREATE TRIGGER unshared AFTER DELETE ON bwmms.chunks FOR EACH ROW EXECUTE FUNCTION bwmms.unshared();
