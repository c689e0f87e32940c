-- The log, and what the writer and the workers keep beside it. A released migration is never edited.

-- One row. Whoever holds its lock is the only writer.
CREATE TABLE grantbook.head (
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    seq bigint NOT NULL,
    hash bytea NOT NULL,
    -- The last batch's time. It only rises, even if the database's clock is set back.
    clock_us bigint NOT NULL
);
INSERT INTO grantbook.head (seq, hash, clock_us) VALUES (0, decode(repeat('00', 32), 'hex'), 0);

CREATE TABLE grantbook.log (
    seq bigint PRIMARY KEY,
    at timestamptz NOT NULL,
    kind text NOT NULL,
    actor text NOT NULL,
    subject_id text COLLATE "C",
    -- json, not jsonb: the hash covers the exact text.
    data json NOT NULL,
    payload_sha256 bytea,
    hash bytea NOT NULL
);
CREATE INDEX log_by_subject ON grantbook.log (subject_id, seq) WHERE subject_id IS NOT NULL;
CREATE INDEX log_activity ON grantbook.log (seq) WHERE kind NOT IN ('stripe', 'usage_recorded');
CREATE INDEX log_credentials ON grantbook.log ((data ->> 'name'), seq) WHERE kind = 'credential_created';
CREATE INDEX log_members ON grantbook.log ((data ->> 'organisation')) WHERE kind = 'member_set';
CREATE INDEX log_settings ON grantbook.log (kind, seq)
    WHERE kind IN ('started', 'catalog_applied', 'rebuilt', 'erased', 'link_set', 'link_removed', 'credential_created',
                   'allowlist_added', 'allowlist_refused');

-- Stripe's bodies, byte for byte, and e-mail addresses. They are apart from the log so that they can be erased.
CREATE TABLE grantbook.payloads (
    seq bigint PRIMARY KEY,
    body text NOT NULL
);
-- A compressed body of a few kilobytes stays in its row.
ALTER TABLE grantbook.payloads ALTER body SET STORAGE MAIN;

CREATE FUNCTION grantbook.refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF TG_TABLE_NAME = 'payloads' AND TG_OP = 'UPDATE' AND current_setting('grantbook.erasing', true) = 'on' THEN
        RETURN NULL;
    END IF;
    RAISE EXCEPTION 'grantbook.% is append-only: % is refused', TG_TABLE_NAME, TG_OP;
END $$;
CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON grantbook.log
    FOR EACH STATEMENT EXECUTE FUNCTION grantbook.refuse_change();
CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON grantbook.payloads
    FOR EACH STATEMENT EXECUTE FUNCTION grantbook.refuse_change();
CREATE TRIGGER append_only BEFORE DELETE OR TRUNCATE ON grantbook.head
    FOR EACH STATEMENT EXECUTE FUNCTION grantbook.refuse_change();

-- Takes the writer's lock. Every setting is local to the transaction, so that it works behind a pooler.
CREATE FUNCTION grantbook.lock_head(OUT seq bigint, OUT hash bytea, OUT clock_us bigint, OUT now_us bigint)
LANGUAGE plpgsql AS $$
BEGIN
    -- The wait is short so that the node can go on following the log between tries.
    -- A node that freezes with the lock loses its session, and so the lock.
    PERFORM set_config('lock_timeout', '500ms', true),
            set_config('idle_in_transaction_session_timeout', '5s', true),
            set_config('statement_timeout', '20s', true),
            -- The writer reaches every row by its key, and keeps its plans. One made while a table was
            -- empty would otherwise go on scanning that table as it grew.
            set_config('enable_seqscan', 'off', true), set_config('jit', 'off', true),
            set_config('plan_cache_mode', 'force_generic_plan', true),
            CASE WHEN current_setting('synchronous_commit') = 'off' THEN set_config('synchronous_commit', 'on', true) END;
    SELECT h.seq, h.hash, h.clock_us INTO STRICT seq, hash, clock_us FROM grantbook.head h FOR UPDATE;
    PERFORM set_config('lock_timeout', '8s', true);
    now_us := (extract(epoch FROM clock_timestamp()) * 1000000)::bigint;
END $$;

CREATE TABLE grantbook.sync_outbox (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    target text COLLATE "C" NOT NULL,
    -- The user, the key's digest or the message's id.
    item text COLLATE "C" NOT NULL,
    -- A `state` row is replaced by a newer state. A `message` row is never merged.
    kind text NOT NULL CHECK (kind IN ('state', 'message')),
    subject_id text COLLATE "C" NOT NULL,
    operation text NOT NULL,
    role_name text,
    payload jsonb NOT NULL,
    digest bigint NOT NULL,
    version bigint NOT NULL DEFAULT 1,
    -- 0 takes access away, 1 is ordinary, 2 only refreshes usage.
    priority smallint NOT NULL,
    status text NOT NULL DEFAULT 'pending' CHECK (status IN ('pending', 'done', 'failed')),
    attempts integer NOT NULL DEFAULT 0,
    next_attempt_at timestamptz NOT NULL,
    last_error text,
    queued_at timestamptz NOT NULL DEFAULT now(),
    first_attempt_at timestamptz,
    done_at timestamptz,
    -- A call that timed out can still land, after a newer one. At this time the row is sent once more.
    recheck_at timestamptz,
    lease_token bigint,
    lease_until timestamptz,
    UNIQUE (target, item)
);
CREATE INDEX sync_outbox_due ON grantbook.sync_outbox (target, priority, next_attempt_at) WHERE status = 'pending';
CREATE INDEX sync_outbox_failed ON grantbook.sync_outbox (id) WHERE status = 'failed';
CREATE INDEX sync_outbox_recheck ON grantbook.sync_outbox (recheck_at) WHERE recheck_at IS NOT NULL;

CREATE TABLE grantbook.idempotency (
    -- Of the credential and the key.
    key_sha256 bytea PRIMARY KEY,
    -- Of the method, the path and the body.
    request_sha256 bytea NOT NULL,
    seq bigint NOT NULL,
    -- Never holds a secret.
    answer text NOT NULL,
    created_at timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX idempotency_by_age ON grantbook.idempotency (created_at);

-- One row for each batch that counted calls: its keys, and the calls that each had then made in that minute.
CREATE TABLE grantbook.rate_windows (
    clock_us bigint PRIMARY KEY,
    key_ids text[] NOT NULL,
    calls bigint[] NOT NULL
);

CREATE TABLE grantbook.key_uses (
    key_id text COLLATE "C" PRIMARY KEY,
    last_used_at timestamptz NOT NULL
) WITH (fillfactor = 70);

-- Background work that one node at a time should do, and how far it has come.
CREATE TABLE grantbook.jobs (
    name text PRIMARY KEY,
    state jsonb NOT NULL DEFAULT 'null',
    due_at timestamptz NOT NULL
);

-- What a reconcile has fetched and not yet applied, so that an interrupted one can go on.
CREATE TABLE grantbook.staged (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    run text NOT NULL,
    customer text COLLATE "C" NOT NULL,
    -- Null for an event.
    fetched_at timestamptz,
    body text NOT NULL,
    created_at timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX staged_by_run ON grantbook.staged (run, customer, id);

-- A node's memory, saved so that a start need not replay the whole log. Any of them can be deleted.
CREATE TABLE grantbook.checkpoints (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    version integer NOT NULL,
    -- The rebuild whose reading of Stripe's payloads it holds.
    reading text NOT NULL,
    seq bigint NOT NULL,
    hash bytea NOT NULL,
    -- Null until it is whole.
    parts integer,
    created_at timestamptz NOT NULL DEFAULT now()
);
CREATE TABLE grantbook.checkpoint_parts (
    checkpoint_id bigint REFERENCES grantbook.checkpoints ON DELETE CASCADE,
    part integer,
    bytes bytea NOT NULL,
    PRIMARY KEY (checkpoint_id, part)
);

-- lz4 costs a fraction of the default's time. A server built without it keeps the default.
DO $$
BEGIN
    ALTER TABLE grantbook.payloads ALTER body SET COMPRESSION lz4;
    ALTER TABLE grantbook.checkpoint_parts ALTER bytes SET COMPRESSION lz4;
EXCEPTION WHEN feature_not_supported THEN
    ALTER TABLE grantbook.checkpoint_parts ALTER bytes SET STORAGE EXTERNAL;
END $$;
