-- The database of a node of d07bef2 that lost its lease, and handed over an alarm that it could not store.
-- Never edit or regenerate it.
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
CREATE SCHEMA iwf;
CREATE FUNCTION iwf.bequeath(ours integer, our_epoch uuid, number bigint, bequest text) RETURNS void
    LANGUAGE plpgsql
    AS $$ BEGIN
    INSERT INTO terms (epoch, shard, last_batch) VALUES (our_epoch, ours, number)
        ON CONFLICT (epoch) DO UPDATE SET last_batch = number WHERE terms.last_batch < number;
    IF FOUND THEN INSERT INTO bequests (shard, body) VALUES (ours, bequest); END IF;
END $$;
CREATE FUNCTION iwf.claim_groups(our_epoch uuid, groups text[], OUT fenced boolean, OUT taken text, OUT rival text) RETURNS record
    LANGUAGE plpgsql
    SET plan_cache_mode TO 'force_custom_plan'
    AS $$ DECLARE ours shards; BEGIN
    SELECT shards.* INTO ours FROM terms JOIN shards ON id = shard
        WHERE terms.epoch = our_epoch AND open FOR SHARE OF terms;
    fenced = NOT FOUND;
    IF fenced THEN RETURN; END IF;
    PERFORM pg_advisory_xact_lock(1230456369, 2);
    SELECT "group", shard INTO taken, rival FROM claims
        WHERE domain = ours.domain AND shard <> ours.name AND "group" = ANY (groups) ORDER BY 1 LIMIT 1;
    IF FOUND THEN RETURN; END IF;
    DELETE FROM claims WHERE domain = ours.domain AND shard = ours.name AND "group" <> ALL (groups);
    INSERT INTO claims SELECT ours.domain, unnest(groups), ours.name ON CONFLICT DO NOTHING;
END $$;
CREATE FUNCTION iwf.fingerprint(kind text, key text) RETURNS bytea
    LANGUAGE sql IMMUTABLE
    AS $$ SELECT sha256(convert_to(kind || ' ' || key, 'UTF8')) $$;
CREATE FUNCTION iwf.refuse_update() RETURNS trigger
    LANGUAGE plpgsql
    AS $$ BEGIN RAISE 'the history is append-only'; END $$;
CREATE FUNCTION iwf.take_lease(ours integer, seen_beat bigint, new_epoch uuid, node text) RETURNS void
    LANGUAGE plpgsql
    AS $$ BEGIN
    UPDATE shards SET epoch = new_epoch, holder = node, beat = beat + 1 WHERE id = ours AND beat = seen_beat;
    IF NOT FOUND THEN RETURN; END IF;
    UPDATE terms SET open = false WHERE shard = ours AND open;
    INSERT INTO terms (epoch, shard, open, last_entry)
        SELECT new_epoch, ours, true, coalesce(max(last_entry), 0) FROM terms WHERE shard = ours
        ON CONFLICT (epoch) DO UPDATE SET open = true, last_entry = excluded.last_entry;
    DELETE FROM terms WHERE NOT open AND epoch IN (
        SELECT epoch FROM terms WHERE shard = ours ORDER BY place DESC OFFSET 1000);
END $$;
CREATE FUNCTION iwf.write_batch(our_epoch uuid, number bigint, batch json) RETURNS boolean
    LANGUAGE plpgsql
    AS $$ DECLARE term terms; item json; BEGIN
    SELECT * INTO term FROM terms WHERE epoch = our_epoch AND open FOR UPDATE;
    IF NOT FOUND THEN RETURN false; END IF;
    IF term.last_batch >= number THEN RETURN true; END IF;
    FOR item IN SELECT json_array_elements(batch->'removed') LOOP
        DELETE FROM records WHERE shard = term.shard AND fingerprint = fingerprint(item->>0, item->>1);
    END LOOP;
    FOR item IN SELECT json_array_elements(batch->'written') LOOP
        INSERT INTO records (shard, kind, key, body) VALUES (term.shard, item->>0, item->>1, item->>2)
            ON CONFLICT (fingerprint, shard) DO UPDATE SET body = excluded.body;
    END LOOP;
    INSERT INTO history (shard, id, at, event, "user", "group", actor, detail, topic, "to", call)
        SELECT term.shard, term.last_entry + place, (n->>0)::double precision,
            n->>1, n->>2, n->>3, n->>4, n->>5, n->>6, n->>7, n->>8
        FROM json_array_elements(batch->'notes') WITH ORDINALITY AS notes (n, place);
    DELETE FROM bequests WHERE id IN (SELECT json_array_elements_text(batch->'settled')::uuid);
    UPDATE terms SET last_batch = number, last_entry = last_entry + json_array_length(batch->'notes')
        WHERE epoch = our_epoch;
    RETURN true;
END $$;
CREATE TABLE iwf.bequests (
    id uuid DEFAULT gen_random_uuid() NOT NULL,
    shard integer NOT NULL,
    place bigint NOT NULL,
    body text NOT NULL
);
ALTER TABLE iwf.bequests ALTER COLUMN place ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME iwf.bequests_place_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE iwf.claims (
    domain text NOT NULL,
    "group" text NOT NULL,
    shard text NOT NULL
);
CREATE TABLE iwf.history (
    shard integer NOT NULL,
    id bigint NOT NULL,
    at double precision NOT NULL,
    event text NOT NULL,
    "user" text,
    "group" text,
    actor text,
    detail text NOT NULL,
    topic text NOT NULL,
    "to" text,
    call text
);
CREATE TABLE iwf.nodes (
    epoch uuid NOT NULL,
    shard integer NOT NULL,
    name text NOT NULL,
    heard timestamp with time zone NOT NULL,
    stopped boolean DEFAULT false NOT NULL
);
CREATE TABLE iwf.records (
    shard integer NOT NULL,
    place bigint NOT NULL,
    kind text NOT NULL,
    key text NOT NULL,
    body text NOT NULL,
    fingerprint bytea GENERATED ALWAYS AS (iwf.fingerprint(kind, key)) STORED
);
ALTER TABLE iwf.records ALTER COLUMN place ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME iwf.records_place_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE iwf.shards (
    id integer NOT NULL,
    domain text NOT NULL,
    name text NOT NULL,
    epoch uuid,
    holder text,
    beat bigint DEFAULT 0 NOT NULL
);
ALTER TABLE iwf.shards ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME iwf.shards_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE iwf.terms (
    epoch uuid NOT NULL,
    shard integer NOT NULL,
    place bigint NOT NULL,
    open boolean DEFAULT false NOT NULL,
    last_batch bigint DEFAULT 0 NOT NULL,
    last_entry bigint DEFAULT 0 NOT NULL
);
ALTER TABLE iwf.terms ALTER COLUMN place ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME iwf.terms_place_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE iwf.version (
    number integer
);
INSERT INTO iwf.bequests OVERRIDING SYSTEM VALUE VALUES ('e476aeed-719c-40ed-b130-1d3632a39a81', 1, 1, '{"removed":[],"written":[{"kind":"turned-away","key":"[{\"user\":\"sip:rookie@mcptt.example.org\",\"group\":\"sip:elsewhere@lmr.example.org\",\"radio\":null,\"talkgroup\":null,\"to\":null},\"county\"]","body":"{\"alarm\":{\"user\":\"sip:rookie@mcptt.example.org\",\"group\":\"sip:elsewhere@lmr.example.org\",\"radio\":null,\"talkgroup\":null,\"to\":null},\"reason\":\"no such group\",\"since\":1800000001.2,\"position\":null,\"count\":1,\"peer\":\"county\"}"}],"notes":[{"at":1800000001.2,"event":"alarm-turned-away","user":"sip:rookie@mcptt.example.org","group":"sip:elsewhere@lmr.example.org","actor":null,"detail":{"talkgroup":null,"to":null,"reason":"no such group"}}],"settled":[],"number":90}');
INSERT INTO iwf.bequests OVERRIDING SYSTEM VALUE VALUES ('fe34d337-3f2a-4db1-a731-4436bd3f6a88', 1, 2, '{"removed":[],"written":[],"notes":[{"at":1800000001.2,"event":"node-deposed","user":null,"group":null,"actor":null,"detail":{"node":"north","by":null}},{"at":1800000001.2,"event":"call-ended","user":null,"group":"sip:fire@lmr.example.org","actor":null,"detail":{"call":"f304c347b90de3f0","since":1800000000.0,"reason":"the service is stopping"}}],"settled":[],"number":91}');
INSERT INTO iwf.claims VALUES ('lmr.example.org', 'sip:fire@lmr.example.org', '');
INSERT INTO iwf.claims VALUES ('lmr.example.org', 'sip:lounge@lmr.example.org', '');
INSERT INTO iwf.claims VALUES ('lmr.example.org', 'sip:ops@mcptt.example.org', '');
INSERT INTO iwf.claims VALUES ('lmr.example.org', 'sip:drone@mcptt.example.org', '');
INSERT INTO iwf.history VALUES (1, 1, 1800000000, 'node-active', NULL, NULL, NULL, '{"node": "north"}', 'node', NULL, NULL);
INSERT INTO iwf.history VALUES (1, 2, 1800000000, 'affiliated', 'sip:medic@mcptt.example.org', 'sip:lounge@lmr.example.org', 'sip:medic@mcptt.example.org', '{"implicit": false}', 'affiliated', NULL, NULL);
INSERT INTO iwf.history VALUES (1, 3, 1800000000, 'affiliated', 'sip:engine@lmr.example.org', 'sip:fire@lmr.example.org', 'sip:engine@lmr.example.org', '{"adapter": "radio", "unit": 4}', 'affiliated', NULL, NULL);
INSERT INTO iwf.history VALUES (1, 4, 1800000000, 'affiliated', 'sip:2005@lmr.example.org', 'sip:ops@mcptt.example.org', 'sip:2005@lmr.example.org', '{"adapter": "radio", "unit": 2005}', 'affiliated', NULL, NULL);
INSERT INTO iwf.history VALUES (1, 5, 1800000000, 'deaffiliated', 'sip:2005@lmr.example.org', 'sip:ops@mcptt.example.org', 'sip:2005@lmr.example.org', '{"adapter": "radio", "unit": 2005}', 'deaffiliated', NULL, NULL);
INSERT INTO iwf.history VALUES (1, 6, 1800000000, 'alert-raised', 'sip:stranger@lmr.example.org', 'sip:ops@mcptt.example.org', 'sip:stranger@lmr.example.org', '{"state": "MEA 2: emergency-alert-confirm-pending", "since": 1800000000.0, "talkgroup": 202, "adapter": "radio", "unit": 555, "lat": 38.5, "lon": -77.25}', 'alert', NULL, NULL);
INSERT INTO iwf.history VALUES (1, 7, 1800000000, 'alert-state', 'sip:stranger@lmr.example.org', 'sip:ops@mcptt.example.org', NULL, '{"state": "MEA 3: emergency-alert-initiated", "since": 1800000000.0}', 'alert', NULL, NULL);
INSERT INTO iwf.history VALUES (1, 8, 1800000000, 'alert-raised', 'sip:stranger@lmr.example.org', 'sip:ops@mcptt.example.org', 'sip:stranger@lmr.example.org', '{"state": "MEA 3: emergency-alert-initiated", "since": 1800000000.0, "talkgroup": 202, "adapter": "radio", "unit": 556}', 'alert', NULL, NULL);
INSERT INTO iwf.history VALUES (1, 9, 1800000000, 'alert-raised', 'sip:2001@lmr.example.org', 'sip:ops@mcptt.example.org', 'sip:2001@lmr.example.org', '{"state": "MEA 2: emergency-alert-confirm-pending", "since": 1800000000.0, "talkgroup": 202, "adapter": "radio", "unit": 2001}', 'alert', NULL, NULL);
INSERT INTO iwf.history VALUES (1, 10, 1800000000, 'alert-state', 'sip:2001@lmr.example.org', 'sip:ops@mcptt.example.org', NULL, '{"state": "MEA 3: emergency-alert-initiated", "since": 1800000000.0}', 'alert', NULL, NULL);
INSERT INTO iwf.history VALUES (1, 11, 1800000000, 'alert-raised', 'sip:2002@lmr.example.org', 'sip:ops@mcptt.example.org', 'sip:2002@lmr.example.org', '{"state": "MEA 2: emergency-alert-confirm-pending", "since": 1800000000.0, "talkgroup": 202, "adapter": "radio", "unit": 2002}', 'alert', NULL, NULL);
INSERT INTO iwf.history VALUES (1, 12, 1800000000, 'alert-state', 'sip:2002@lmr.example.org', 'sip:ops@mcptt.example.org', NULL, '{"state": "MEA 3: emergency-alert-initiated", "since": 1800000000.0}', 'alert', NULL, NULL);
INSERT INTO iwf.history VALUES (1, 13, 1800000000, 'alarm-turned-away', 'sip:engine@lmr.example.org', NULL, NULL, '{"talkgroup": 999, "to": null, "reason": "talkgroup 999 is not mapped to a group", "adapter": "radio", "unit": 4}', 'alarm', NULL, NULL);
INSERT INTO iwf.history VALUES (1, 14, 1800000000, 'alarm-turned-away', 'sip:engine@lmr.example.org', NULL, NULL, '{"talkgroup": 999, "to": null, "reason": "talkgroup 999 is not mapped to a group", "adapter": "radio", "unit": 4}', 'alarm', NULL, NULL);
INSERT INTO iwf.history VALUES (1, 15, 1800000000, 'alarm-turned-away', 'sip:engine@lmr.example.org', NULL, NULL, '{"talkgroup": null, "to": null, "reason": "an alert needs a talkgroup, or an emergency call to ride on", "adapter": "radio", "unit": 4}', 'alarm', NULL, NULL);
INSERT INTO iwf.history VALUES (1, 16, 1800000000, 'alarm-turned-away', 'sip:nurse@mcptt.example.org', 'sip:nowhere@lmr.example.org', NULL, '{"talkgroup": null, "to": null, "reason": "no such group"}', 'alarm', NULL, NULL);
INSERT INTO iwf.history VALUES (1, 17, 1800000000, 'imminent-peril-started', NULL, 'sip:ops@mcptt.example.org', 'sip:medic@mcptt.example.org', '{}', 'imminent', NULL, NULL);
INSERT INTO iwf.history VALUES (1, 18, 1800000000, 'call-requested', 'sip:engine@lmr.example.org', NULL, 'sip:engine@lmr.example.org', '{"to": "sip:dispatch@mcptt.example.org", "call": "73d96d50aab57d82", "since": 1800000000.0, "emergency": true}', 'call', 'sip:dispatch@mcptt.example.org', '73d96d50aab57d82');
INSERT INTO iwf.history VALUES (1, 19, 1800000000, 'alert-raised', 'sip:engine@lmr.example.org', NULL, 'sip:engine@lmr.example.org', '{"state": "MPEA 2: emergency-alert-confirm-pending", "to": "sip:dispatch@mcptt.example.org", "since": 1800000000.0, "adapter": "radio", "unit": 4, "lat": 3.0, "lon": 4.0}', 'alert', 'sip:dispatch@mcptt.example.org', NULL);
INSERT INTO iwf.history VALUES (1, 20, 1800000000, 'call-answered', 'sip:engine@lmr.example.org', NULL, 'sip:dispatch@mcptt.example.org', '{"to": "sip:dispatch@mcptt.example.org", "call": "73d96d50aab57d82", "since": 1800000000.0}', 'call', 'sip:dispatch@mcptt.example.org', '73d96d50aab57d82');
INSERT INTO iwf.history VALUES (1, 21, 1800000000, 'call-emergency-started', 'sip:engine@lmr.example.org', NULL, 'sip:engine@lmr.example.org', '{"to": "sip:dispatch@mcptt.example.org", "call": "73d96d50aab57d82", "since": 1800000000.0}', 'call', 'sip:dispatch@mcptt.example.org', '73d96d50aab57d82');
INSERT INTO iwf.history VALUES (1, 22, 1800000000, 'alert-state', 'sip:engine@lmr.example.org', NULL, NULL, '{"state": "MPEA 3: emergency-alert-initiated", "to": "sip:dispatch@mcptt.example.org", "since": 1800000000.0}', 'alert', 'sip:dispatch@mcptt.example.org', NULL);
INSERT INTO iwf.history VALUES (1, 23, 1800000000, 'call-ended', 'sip:engine@lmr.example.org', NULL, 'sip:dispatch@mcptt.example.org', '{"to": "sip:dispatch@mcptt.example.org", "call": "73d96d50aab57d82", "since": 1800000000.0, "reason": "the call has ended", "emergency": true}', 'call', 'sip:dispatch@mcptt.example.org', '73d96d50aab57d82');
INSERT INTO iwf.history VALUES (1, 24, 1800000000, 'call-requested', 'sip:dispatch@mcptt.example.org', NULL, 'sip:dispatch@mcptt.example.org', '{"to": "sip:chief@lmr.example.org", "call": "b0bb7450a4db1ba0", "since": 1800000000.0, "emergency": true}', 'call', 'sip:chief@lmr.example.org', 'b0bb7450a4db1ba0');
INSERT INTO iwf.history VALUES (1, 25, 1800000000, 'alert-raised', 'sip:dispatch@mcptt.example.org', NULL, 'sip:dispatch@mcptt.example.org', '{"state": "MPEA 2: emergency-alert-confirm-pending", "to": "sip:chief@lmr.example.org", "since": 1800000000.0}', 'alert', 'sip:chief@lmr.example.org', NULL);
INSERT INTO iwf.history VALUES (1, 26, 1800000000, 'call-answered', 'sip:dispatch@mcptt.example.org', NULL, 'sip:chief@lmr.example.org', '{"to": "sip:chief@lmr.example.org", "call": "b0bb7450a4db1ba0", "since": 1800000000.0}', 'call', 'sip:chief@lmr.example.org', 'b0bb7450a4db1ba0');
INSERT INTO iwf.history VALUES (1, 27, 1800000000, 'call-emergency-started', 'sip:dispatch@mcptt.example.org', NULL, 'sip:dispatch@mcptt.example.org', '{"to": "sip:chief@lmr.example.org", "call": "b0bb7450a4db1ba0", "since": 1800000000.0}', 'call', 'sip:chief@lmr.example.org', 'b0bb7450a4db1ba0');
INSERT INTO iwf.history VALUES (1, 28, 1800000000, 'alert-state', 'sip:dispatch@mcptt.example.org', NULL, NULL, '{"state": "MPEA 3: emergency-alert-initiated", "to": "sip:chief@lmr.example.org", "since": 1800000000.0}', 'alert', 'sip:chief@lmr.example.org', NULL);
INSERT INTO iwf.history VALUES (1, 29, 1800000000, 'call-ended', 'sip:dispatch@mcptt.example.org', NULL, 'sip:chief@lmr.example.org', '{"to": "sip:chief@lmr.example.org", "call": "b0bb7450a4db1ba0", "since": 1800000000.0, "reason": "the call has ended", "emergency": true}', 'call', 'sip:chief@lmr.example.org', 'b0bb7450a4db1ba0');
INSERT INTO iwf.history VALUES (1, 30, 1800000000, 'call-started', 'sip:medic@mcptt.example.org', 'sip:fire@lmr.example.org', 'sip:medic@mcptt.example.org', '{"call": "f304c347b90de3f0", "since": 1800000000.0}', 'call', NULL, 'f304c347b90de3f0');
INSERT INTO iwf.history VALUES (1, 31, 1800000000, 'emergency-started', 'sip:engine@lmr.example.org', 'sip:fire@lmr.example.org', 'sip:engine@lmr.example.org', '{}', 'emergency', NULL, NULL);
INSERT INTO iwf.history VALUES (1, 32, 1800000000, 'emergency-started', 'sip:chief@lmr.example.org', 'sip:fire@lmr.example.org', 'sip:chief@lmr.example.org', '{}', 'emergency', NULL, NULL);
INSERT INTO iwf.history VALUES (1, 33, 1800000000, 'emergency-withdrawn', 'sip:chief@lmr.example.org', 'sip:fire@lmr.example.org', 'sip:dispatch@mcptt.example.org', '{}', 'emergency', NULL, NULL);
INSERT INTO iwf.history VALUES (1, 34, 1800000000, 'alarm-turned-away', 'sip:cadet@lmr.example.org', NULL, NULL, '{"talkgroup": null, "to": "sip:dispatch@mcptt.example.org", "reason": "not authorised to make private calls", "adapter": "radio", "unit": 7}', 'alarm', 'sip:dispatch@mcptt.example.org', NULL);
INSERT INTO iwf.history VALUES (1, 35, 1800000000, 'alert-raised', 'sip:2004@lmr.example.org', 'sip:fire@lmr.example.org', 'sip:2004@lmr.example.org', '{"state": "MEA 2: emergency-alert-confirm-pending", "since": 1800000000.0, "talkgroup": 101, "adapter": "radio", "unit": 2004}', 'alert', NULL, NULL);
INSERT INTO iwf.history VALUES (1, 36, 1800000000, 'alert-state', 'sip:2004@lmr.example.org', 'sip:fire@lmr.example.org', NULL, '{"state": "MEA 3: emergency-alert-initiated", "since": 1800000000.0}', 'alert', NULL, NULL);
INSERT INTO iwf.history VALUES (1, 37, 1800000000, 'alert-raised', 'sip:cadet@lmr.example.org', 'sip:ops@mcptt.example.org', 'sip:cadet@lmr.example.org', '{"state": "MEA 2: emergency-alert-confirm-pending", "since": 1800000000.0, "talkgroup": 202, "adapter": "radio", "unit": 7}', 'alert', NULL, NULL);
INSERT INTO iwf.history VALUES (1, 38, 1800000000, 'alert-state', 'sip:cadet@lmr.example.org', 'sip:ops@mcptt.example.org', NULL, '{"state": "MEA 1: no-alert", "since": 1800000000.0, "reason": "403 Status"}', 'alert', NULL, NULL);
INSERT INTO iwf.history VALUES (1, 39, 1800000000, 'alert-raised', 'sip:engine@lmr.example.org', 'sip:drone@mcptt.example.org', 'sip:engine@lmr.example.org', '{"state": "MVEA 2: emergency-alert-confirm-pending", "since": 1800000000.0, "talkgroup": 303, "adapter": "radio", "unit": 4}', 'alert', NULL, NULL);
INSERT INTO iwf.history VALUES (1, 40, 1800000000, 'alert-state', 'sip:engine@lmr.example.org', 'sip:drone@mcptt.example.org', NULL, '{"state": "MVEA 1: no-alert", "since": 1800000000.0, "reason": "503 Status"}', 'alert', NULL, NULL);
INSERT INTO iwf.history VALUES (1, 41, 1800000000, 'alert-raised', 'sip:2003@lmr.example.org', 'sip:ops@mcptt.example.org', 'sip:2003@lmr.example.org', '{"state": "MEA 2: emergency-alert-confirm-pending", "since": 1800000000.0, "talkgroup": 202, "adapter": "radio", "unit": 2003}', 'alert', NULL, NULL);
INSERT INTO iwf.history VALUES (1, 42, 1800000000, 'alert-state', 'sip:2001@lmr.example.org', 'sip:ops@mcptt.example.org', NULL, '{"state": "MEA 4: emergency-alert-cancel-pending", "since": 1800000000.0}', 'alert', NULL, NULL);
INSERT INTO iwf.history VALUES (1, 43, 1800000000, 'operator-cancel-alert', 'sip:2004@lmr.example.org', 'sip:fire@lmr.example.org', 'operator:alice', '{}', 'operator', NULL, NULL);
INSERT INTO iwf.history VALUES (1, 44, 1800000000, 'alert-cleared', 'sip:2004@lmr.example.org', 'sip:fire@lmr.example.org', 'operator:alice', '{"state": "MEA 1: no-alert", "since": 1800000000.0}', 'alert', NULL, NULL);
INSERT INTO iwf.history VALUES (1, 45, 1800000000, 'alert-raised', 'sip:medic@mcptt.example.org', 'sip:fire@lmr.example.org', 'sip:medic@mcptt.example.org', '{"state": "MEA 3: emergency-alert-initiated", "since": 1800000000.0, "lat": 48.000003, "lon": 1.999995}', 'alert', NULL, NULL);
INSERT INTO iwf.history VALUES (1, 46, 1800000000, 'alert-raised', 'sip:captain@mcptt.example.org', NULL, 'sip:captain@mcptt.example.org', '{"state": "MPEA 3: emergency-alert-initiated", "to": "sip:chief@lmr.example.org", "since": 1800000000.0}', 'alert', 'sip:chief@lmr.example.org', NULL);
INSERT INTO iwf.history VALUES (1, 47, 1800000001, 'alert-state', 'sip:engine@lmr.example.org', 'sip:drone@mcptt.example.org', NULL, '{"state": "MVEA 2: emergency-alert-confirm-pending", "since": 1800000000.0, "reason": "503 Status"}', 'alert', NULL, NULL);
INSERT INTO iwf.nodes VALUES ('7fdba2dd-b55e-4a2c-b936-ebeb10fafda8', 1, 'north', '2026-12-25 04:16:39.338312+00', false);
INSERT INTO iwf.records OVERRIDING SYSTEM VALUE VALUES (1, 1, 'affiliation', '["sip:lounge@lmr.example.org","sip:medic@mcptt.example.org"]', '{"group":"sip:lounge@lmr.example.org","user":"sip:medic@mcptt.example.org","clients":["urn:uuid:medic"]}', DEFAULT);
INSERT INTO iwf.records OVERRIDING SYSTEM VALUE VALUES (1, 2, 'selection', '{"group":"sip:fire@lmr.example.org","radio":{"adapter":"radio","unit":4}}', '{"group":"sip:fire@lmr.example.org","radio":{"adapter":"radio","unit":4}}', DEFAULT);
INSERT INTO iwf.records OVERRIDING SYSTEM VALUE VALUES (1, 4, 'withdrawal', '{"group":"sip:ops@mcptt.example.org","identity":"sip:2005@lmr.example.org"}', '{"group":"sip:ops@mcptt.example.org","identity":"sip:2005@lmr.example.org"}', DEFAULT);
INSERT INTO iwf.records OVERRIDING SYSTEM VALUE VALUES (1, 9, 'alert', '["sip:2001@lmr.example.org","sip:ops@mcptt.example.org",null]', '{"signal":{"sender":"sip:2001@lmr.example.org","group":"sip:ops@mcptt.example.org","service":"mcptt","alert":true,"emergency":null,"imminent_peril":null,"originated_by":null,"client_id":"urn:uuid:d916b160-7969-5681-8277-ce61941fe9d4","org":null,"alias":null,"location":null,"radio":{"adapter":"radio","unit":2001},"operator":null},"since":1800000000.0,"state":4,"to":null,"delivery":"doubtful","radios":[{"adapter":"radio","unit":2001}],"reason":null,"talkgroup":202}', DEFAULT);
INSERT INTO iwf.records OVERRIDING SYSTEM VALUE VALUES (1, 5, 'alert', '["sip:stranger@lmr.example.org","sip:ops@mcptt.example.org",null]', '{"signal":{"sender":"sip:stranger@lmr.example.org","group":"sip:ops@mcptt.example.org","service":"mcptt","alert":true,"emergency":null,"imminent_peril":null,"originated_by":null,"client_id":"urn:uuid:06ff1d28-dc00-5a5a-93bf-503a5123e8de","org":null,"alias":null,"location":{"position":{"lat":38.5,"lon":-77.25},"report":null},"radio":{"adapter":"radio","unit":556},"operator":null},"since":1800000000.0,"state":3,"to":null,"delivery":"accepted","radios":[{"adapter":"radio","unit":555},{"adapter":"radio","unit":556}],"reason":null,"talkgroup":202}', DEFAULT);
INSERT INTO iwf.records OVERRIDING SYSTEM VALUE VALUES (1, 11, 'alert', '["sip:2002@lmr.example.org","sip:ops@mcptt.example.org",null]', '{"signal":{"sender":"sip:2002@lmr.example.org","group":"sip:ops@mcptt.example.org","service":"mcptt","alert":true,"emergency":null,"imminent_peril":null,"originated_by":null,"client_id":"urn:uuid:438983e8-8f3d-57c4-a537-48e6c0b7257f","org":null,"alias":null,"location":null,"radio":{"adapter":"radio","unit":2002},"operator":null},"since":1800000000.0,"state":3,"to":null,"delivery":"doubtful","radios":[{"adapter":"radio","unit":2002}],"reason":null,"talkgroup":202}', DEFAULT);
INSERT INTO iwf.records OVERRIDING SYSTEM VALUE VALUES (1, 14, 'turned-away', '{"user":"sip:engine@lmr.example.org","group":null,"radio":{"adapter":"radio","unit":4},"talkgroup":999,"to":null}', '{"alarm":{"user":"sip:engine@lmr.example.org","group":null,"radio":{"adapter":"radio","unit":4},"talkgroup":999,"to":null},"reason":"talkgroup 999 is not mapped to a group","since":1800000000.0,"position":{"lat":1.0,"lon":2.0},"count":2,"peer":null}', DEFAULT);
INSERT INTO iwf.records OVERRIDING SYSTEM VALUE VALUES (1, 16, 'turned-away', '{"user":"sip:engine@lmr.example.org","group":null,"radio":{"adapter":"radio","unit":4},"talkgroup":null,"to":null}', '{"alarm":{"user":"sip:engine@lmr.example.org","group":null,"radio":{"adapter":"radio","unit":4},"talkgroup":null,"to":null},"reason":"an alert needs a talkgroup, or an emergency call to ride on","since":1800000000.0,"position":null,"count":1,"peer":null}', DEFAULT);
INSERT INTO iwf.records OVERRIDING SYSTEM VALUE VALUES (1, 17, 'turned-away', '[{"user":"sip:nurse@mcptt.example.org","group":"sip:nowhere@lmr.example.org","radio":null,"talkgroup":null,"to":null},"county"]', '{"alarm":{"user":"sip:nurse@mcptt.example.org","group":"sip:nowhere@lmr.example.org","radio":null,"talkgroup":null,"to":null},"reason":"no such group","since":1800000000.0,"position":null,"count":1,"peer":"county"}', DEFAULT);
INSERT INTO iwf.records OVERRIDING SYSTEM VALUE VALUES (1, 18, 'group', '"sip:ops@mcptt.example.org"', '{"group":"sip:ops@mcptt.example.org","emergency":false,"imminent_peril":true,"call_state":1,"in_emergency":[],"withdrawn":[],"in_peril":["sip:medic@mcptt.example.org"],"emergency_since":0}', DEFAULT);
INSERT INTO iwf.records OVERRIDING SYSTEM VALUE VALUES (1, 20, 'alert', '["sip:engine@lmr.example.org",null,"sip:dispatch@mcptt.example.org"]', '{"signal":{"sender":"sip:engine@lmr.example.org","group":null,"service":"mcptt","alert":true,"emergency":true,"imminent_peril":null,"originated_by":null,"client_id":"urn:uuid:99198813-2340-5195-b5bc-48aea40a2312","org":"City Fire","alias":"sip:command@lmr.example.org","location":{"position":{"lat":3.0,"lon":4.0},"report":null},"radio":{"adapter":"radio","unit":4},"operator":null},"since":1800000000.0,"state":3,"to":"sip:dispatch@mcptt.example.org","delivery":"accepted","radios":[{"adapter":"radio","unit":4}],"reason":null,"talkgroup":null}', DEFAULT);
INSERT INTO iwf.records OVERRIDING SYSTEM VALUE VALUES (1, 22, 'alert', '["sip:dispatch@mcptt.example.org",null,"sip:chief@lmr.example.org"]', '{"signal":{"sender":"sip:dispatch@mcptt.example.org","group":null,"service":"mcptt","alert":true,"emergency":true,"imminent_peril":null,"originated_by":null,"client_id":null,"org":null,"alias":null,"location":null,"radio":null,"operator":null},"since":1800000000.0,"state":3,"to":"sip:chief@lmr.example.org","delivery":"accepted","radios":[],"reason":null,"talkgroup":null}', DEFAULT);
INSERT INTO iwf.records OVERRIDING SYSTEM VALUE VALUES (1, 31, 'turned-away', '{"user":"sip:cadet@lmr.example.org","group":null,"radio":{"adapter":"radio","unit":7},"talkgroup":null,"to":"sip:dispatch@mcptt.example.org"}', '{"alarm":{"user":"sip:cadet@lmr.example.org","group":null,"radio":{"adapter":"radio","unit":7},"talkgroup":null,"to":"sip:dispatch@mcptt.example.org"},"reason":"not authorised to make private calls","since":1800000000.0,"position":null,"count":1,"peer":null}', DEFAULT);
INSERT INTO iwf.records OVERRIDING SYSTEM VALUE VALUES (1, 23, 'group', '"sip:fire@lmr.example.org"', '{"group":"sip:fire@lmr.example.org","emergency":true,"imminent_peril":false,"call_state":3,"in_emergency":["sip:engine@lmr.example.org"],"withdrawn":["sip:chief@lmr.example.org"],"in_peril":[],"emergency_since":1800000000.0}', DEFAULT);
INSERT INTO iwf.records OVERRIDING SYSTEM VALUE VALUES (1, 35, 'alert', '["sip:cadet@lmr.example.org","sip:ops@mcptt.example.org",null]', '{"signal":{"sender":"sip:cadet@lmr.example.org","group":"sip:ops@mcptt.example.org","service":"mcptt","alert":true,"emergency":null,"imminent_peril":null,"originated_by":null,"client_id":"urn:uuid:acd69f32-48dc-56b4-8094-440f4f4edbc1","org":null,"alias":null,"location":null,"radio":{"adapter":"radio","unit":7},"operator":null},"since":1800000000.0,"state":1,"to":null,"delivery":"refused","radios":[{"adapter":"radio","unit":7}],"reason":"403 Status","talkgroup":202}', DEFAULT);
INSERT INTO iwf.records OVERRIDING SYSTEM VALUE VALUES (1, 39, 'alert', '["sip:2003@lmr.example.org","sip:ops@mcptt.example.org",null]', '{"signal":{"sender":"sip:2003@lmr.example.org","group":"sip:ops@mcptt.example.org","service":"mcptt","alert":true,"emergency":null,"imminent_peril":null,"originated_by":null,"client_id":"urn:uuid:d4d49479-2958-5eb2-9b32-dfab8e36941b","org":null,"alias":null,"location":null,"radio":{"adapter":"radio","unit":2003},"operator":null},"since":1800000000.0,"state":2,"to":null,"delivery":"pending","radios":[{"adapter":"radio","unit":2003}],"reason":null,"talkgroup":202}', DEFAULT);
INSERT INTO iwf.records OVERRIDING SYSTEM VALUE VALUES (1, 42, 'owed', '12', '{"number":12,"since":1800000000.0,"signal":{"sender":"sip:controlling@lmr.example.org","group":"sip:fire@lmr.example.org","service":"mcptt","alert":false,"emergency":null,"imminent_peril":null,"originated_by":"sip:2004@lmr.example.org","client_id":null,"org":null,"alias":null,"location":null,"radio":null,"operator":"alice"},"receipt":null,"users":["sip:dispatch@mcptt.example.org","sip:medic@mcptt.example.org"],"talkgroups":[{"adapter":"radio","number":101}],"radios":[]}', DEFAULT);
INSERT INTO iwf.records OVERRIDING SYSTEM VALUE VALUES (1, 44, 'alert', '["sip:medic@mcptt.example.org","sip:fire@lmr.example.org",null]', '{"signal":{"sender":"sip:medic@mcptt.example.org","group":"sip:fire@lmr.example.org","service":"mcptt","alert":true,"emergency":null,"imminent_peril":null,"originated_by":null,"client_id":null,"org":"County EMS","alias":null,"location":{"position":{"lat":48.000003,"lon":1.999995},"report":"JZx`cVRUJ4ZY^nUW^W*PZES9HJtB2-ZaOn(aBw<qb2@EfaCCG`Z)0I}X>V>xZf0*fF)lD7K0H!oaBp&SAW~&;Z*p{0d2nStB1LUwa%W|3V|gMzJVSMIa%FCGOmAahbZKvHK0HHpa&l#EbVF}%a%5?4VRU6aJZx`nXK8eGWMw`)bZByAWny`BWph3`GcqtXJTG);a%E*=d30rSK0GgMZ*FI4baiB9K0It;bZK;TWMw`)bZByAWny`BWph3>G&eIjGBi9dbZByAWny`BWph3}FKl6SX>@gDWj;JFLv?a;Wo~psZ*OvBX>MV3Wj;JFLv?a;Wo~p#Z)0I}X>V>mJTFpZaBp&SK0GgMZ)0I}X>V>VX>Mk3J^"},"radio":null,"operator":null},"since":1800000000.0,"state":3,"to":null,"delivery":"accepted","radios":[],"reason":null,"talkgroup":null}', DEFAULT);
INSERT INTO iwf.records OVERRIDING SYSTEM VALUE VALUES (1, 45, 'owed', '15', '{"number":15,"since":1800000000.0,"signal":{"sender":"sip:medic@mcptt.example.org","group":"sip:fire@lmr.example.org","service":"mcptt","alert":true,"emergency":null,"imminent_peril":null,"originated_by":null,"client_id":null,"org":"County EMS","alias":null,"location":{"position":{"lat":48.000003,"lon":1.999995},"report":"JZx`cVRUJ4ZY^nUW^W*PZES9HJtB2-ZaOn(aBw<qb2@EfaCCG`Z)0I}X>V>xZf0*fF)lD7K0H!oaBp&SAW~&;Z*p{0d2nStB1LUwa%W|3V|gMzJVSMIa%FCGOmAahbZKvHK0HHpa&l#EbVF}%a%5?4VRU6aJZx`nXK8eGWMw`)bZByAWny`BWph3`GcqtXJTG);a%E*=d30rSK0GgMZ*FI4baiB9K0It;bZK;TWMw`)bZByAWny`BWph3>G&eIjGBi9dbZByAWny`BWph3}FKl6SX>@gDWj;JFLv?a;Wo~psZ*OvBX>MV3Wj;JFLv?a;Wo~p#Z)0I}X>V>mJTFpZaBp&SK0GgMZ)0I}X>V>VX>Mk3J^"},"radio":null,"operator":null},"receipt":null,"users":["sip:dispatch@mcptt.example.org"],"talkgroups":[{"adapter":"radio","number":101}],"radios":[]}', DEFAULT);
INSERT INTO iwf.records OVERRIDING SYSTEM VALUE VALUES (1, 46, 'owed', '17', '{"number":17,"since":1800000000.0,"signal":{"sender":"sip:medic@mcptt.example.org","group":"sip:fire@lmr.example.org","service":"mcptt","alert":true,"emergency":null,"imminent_peril":null,"originated_by":null,"client_id":"urn:uuid:far","org":null,"alias":null,"location":null,"radio":null,"operator":null},"receipt":{"service":"mcptt","client_id":"urn:uuid:far","group":"sip:fire@lmr.example.org","alert":true,"emergency":null,"outstanding_emergency":false},"users":["sip:medic@mcptt.example.org"],"talkgroups":[],"radios":[]}', DEFAULT);
INSERT INTO iwf.records OVERRIDING SYSTEM VALUE VALUES (1, 43, 'owed-progress', '12', '{"notice":12,"settled":6}', DEFAULT);
INSERT INTO iwf.records OVERRIDING SYSTEM VALUE VALUES (1, 48, 'alert', '["sip:captain@mcptt.example.org",null,"sip:chief@lmr.example.org"]', '{"signal":{"sender":"sip:captain@mcptt.example.org","group":null,"service":"mcptt","alert":true,"emergency":null,"imminent_peril":null,"originated_by":null,"client_id":null,"org":null,"alias":null,"location":null,"radio":null,"operator":null},"since":1800000000.0,"state":3,"to":"sip:chief@lmr.example.org","delivery":"accepted","radios":[],"reason":null,"talkgroup":null}', DEFAULT);
INSERT INTO iwf.records OVERRIDING SYSTEM VALUE VALUES (1, 49, 'owed', '18', '{"number":18,"since":1800000000.0,"signal":{"sender":"sip:captain@mcptt.example.org","group":null,"service":"mcptt","alert":true,"emergency":null,"imminent_peril":null,"originated_by":null,"client_id":null,"org":null,"alias":null,"location":null,"radio":null,"operator":null},"receipt":null,"users":[],"talkgroups":[],"radios":[{"adapter":"radio","unit":1}]}', DEFAULT);
INSERT INTO iwf.records OVERRIDING SYSTEM VALUE VALUES (1, 50, 'dialog', '["call13","63023318b7dc011af9fe"]', '{"peer":"county","call_id":"call13","tag":"63023318b7dc011af9fe","local":"<sip:controlling@lmr.example.org>;tag=63023318b7dc011af9fe","remote":"<sip:server@mcptt.example.org>;tag=t13","target":"sip:far@10.0.0.2:5060","routes":["<sip:10.0.0.2;lr>"],"neighbour":["udp","10.0.0.2",5060],"cseq":1}', DEFAULT);
INSERT INTO iwf.records OVERRIDING SYSTEM VALUE VALUES (1, 51, 'dialog', '["7581fd061a9df58ec3461dbc23afcdea5c73059e","c3ee20019cee1a1d4469"]', '{"peer":"county","call_id":"7581fd061a9df58ec3461dbc23afcdea5c73059e","tag":"c3ee20019cee1a1d4469","local":"<sip:controlling@lmr.example.org>;tag=c3ee20019cee1a1d4469","remote":"<sip:participating@mcptt.example.org>;tag=far","target":"sip:far@10.0.0.2:5060","routes":[],"neighbour":["udp","10.0.0.2",5060],"cseq":2}', DEFAULT);
INSERT INTO iwf.records OVERRIDING SYSTEM VALUE VALUES (1, 37, 'alert', '["sip:engine@lmr.example.org","sip:drone@mcptt.example.org",null]', '{"signal":{"sender":"sip:engine@lmr.example.org","group":"sip:drone@mcptt.example.org","service":"mcvideo","alert":true,"emergency":null,"imminent_peril":null,"originated_by":null,"client_id":"urn:uuid:99198813-2340-5195-b5bc-48aea40a2312","org":"City Fire","alias":"sip:command@lmr.example.org","location":null,"radio":{"adapter":"radio","unit":4},"operator":null},"since":1800000000.0,"state":2,"to":null,"delivery":"pending","radios":[{"adapter":"radio","unit":4}],"reason":"503 Status","talkgroup":303}', DEFAULT);
INSERT INTO iwf.shards OVERRIDING SYSTEM VALUE VALUES (1, 'lmr.example.org', '', 'cd845732-9844-4dfe-8f0c-06ed1dd4c05b', 'south', 5);
INSERT INTO iwf.terms OVERRIDING SYSTEM VALUE VALUES ('e614ee44-fb39-4255-8033-7b501c344b7a', 1, 1, false, 91, 47);
INSERT INTO iwf.version VALUES (1);
SELECT pg_catalog.setval('iwf.bequests_place_seq', 2, true);
SELECT pg_catalog.setval('iwf.records_place_seq', 52, true);
SELECT pg_catalog.setval('iwf.shards_id_seq', 1, true);
SELECT pg_catalog.setval('iwf.terms_place_seq', 3, true);
ALTER TABLE ONLY iwf.bequests
    ADD CONSTRAINT bequests_pkey PRIMARY KEY (id);
ALTER TABLE ONLY iwf.claims
    ADD CONSTRAINT claims_pkey PRIMARY KEY (domain, "group");
ALTER TABLE ONLY iwf.history
    ADD CONSTRAINT history_pkey PRIMARY KEY (shard, id);
ALTER TABLE ONLY iwf.nodes
    ADD CONSTRAINT nodes_pkey PRIMARY KEY (epoch);
ALTER TABLE ONLY iwf.records
    ADD CONSTRAINT records_fingerprint_shard_key UNIQUE (fingerprint, shard);
ALTER TABLE ONLY iwf.records
    ADD CONSTRAINT records_pkey PRIMARY KEY (shard, place);
ALTER TABLE ONLY iwf.shards
    ADD CONSTRAINT shards_domain_name_key UNIQUE (domain, name);
ALTER TABLE ONLY iwf.shards
    ADD CONSTRAINT shards_pkey PRIMARY KEY (id);
ALTER TABLE ONLY iwf.terms
    ADD CONSTRAINT terms_pkey PRIMARY KEY (epoch);
CREATE INDEX history_by_actor ON iwf.history USING btree (shard, substr(actor, 1, 200), id);
CREATE INDEX history_by_call ON iwf.history USING btree (shard, substr(call, 1, 200), id);
CREATE INDEX history_by_group ON iwf.history USING btree (shard, substr("group", 1, 200), id);
CREATE INDEX history_by_time ON iwf.history USING btree (shard, at);
CREATE INDEX history_by_to ON iwf.history USING btree (shard, substr("to", 1, 200), id);
CREATE INDEX history_by_topic ON iwf.history USING btree (shard, topic, id);
CREATE INDEX history_by_user ON iwf.history USING btree (shard, substr("user", 1, 200), id);
CREATE TRIGGER history_is_append_only BEFORE UPDATE ON iwf.history FOR EACH STATEMENT EXECUTE FUNCTION iwf.refuse_update();
