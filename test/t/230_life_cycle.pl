#!/usr/bin/perl
# One database with every kind of cached object is dumped, copied, upgraded and rid of the extension.
use strict;
use warnings;

use Ashmemo qw(new_cluster);
use List::Util qw(uniq);
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;
use Test::More;

# SQL is sent as UTF-8 bytes, which a database in LATIN1 converts and one in SQL_ASCII keeps.
local $ENV{PGCLIENTENCODING} = 'UTF8';

my $plain_objects = <<'SQL';
CREATE SCHEMA "My Shop" AUTHORIZATION "Shop Owner";
CREATE FUNCTION public.other_pl() RETURNS language_handler
LANGUAGE c AS '$libdir/plpgsql', 'plpgsql_call_handler';
CREATE TRUSTED LANGUAGE "other PL" HANDLER other_pl;
CREATE FUNCTION in_c(text) RETURNS text IMMUTABLE STRICT LANGUAGE c AS '$libdir/fuzzystrmatch', 'soundex';
CREATE FUNCTION internal(text) RETURNS text IMMUTABLE STRICT LANGUAGE internal AS 'text_reverse';
SET ROLE "Shop Owner";
CREATE TYPE pair AS (n int, t text);
CREATE TABLE item (id int PRIMARY KEY, "Cüstomer ""no""" int, amount int);
INSERT INTO item VALUES (1, 1, 10), (2, 1, 20), (3, 2, 40);
CREATE FUNCTION ran(name text) RETURNS int STABLE LANGUAGE plpgsql AS $$
BEGIN RAISE NOTICE 'run %', name; RETURN 0; END $$;
CREATE FUNCTION total(name text) RETURNS int STABLE LANGUAGE plpgsql AS $$
BEGIN RETURN ran(name) + (SELECT sum(amount) FROM item WHERE "Cüstomer ""no""" = 1); END $$;

CREATE FUNCTION in_plpgsql(n int DEFAULT 1) RETURNS int STABLE LANGUAGE plpgsql AS $$
BEGIN RETURN total('in_plpgsql') * in_plpgsql.n; END $$;
CREATE FUNCTION in_sql() RETURNS int STABLE LANGUAGE sql AS $$ SELECT total('in_sql') $$;
CREATE FUNCTION in_other() RETURNS int LANGUAGE "other PL" AS $$ BEGIN RETURN total('in_other'); END $$;
CREATE FUNCTION atomic(n int DEFAULT 1) RETURNS int STABLE BEGIN ATOMIC SELECT total('atomic') * n; END;
CREATE FUNCTION nested() RETURNS int STABLE RETURN ran('nested') + atomic();
CREATE FUNCTION set_of() RETURNS TABLE (n int, t text) STABLE LANGUAGE sql AS $$
SELECT total('set_of') + i, 'é' FROM generate_series(1, 2) AS i $$;
CREATE FUNCTION outs(OUT n int, OUT p pair) STABLE LANGUAGE sql AS $$ SELECT total('outs'), (1, 'x')::pair $$;
CREATE FUNCTION of_any(VARIADIC a anyarray) RETURNS text STABLE LANGUAGE sql AS $$
SELECT a::text || total('of_any') $$;
CREATE FUNCTION per_record(l item) RETURNS int STABLE LANGUAGE sql AS $$ SELECT l.id + total('per_record') $$;
CREATE FUNCTION definer() RETURNS int STABLE SECURITY DEFINER SET search_path = "My Shop"
BEGIN ATOMIC SELECT total('definer'); END;
CREATE FUNCTION "Größe; ""x"".y"() RETURNS int STABLE LANGUAGE sql AS $$ SELECT total('quoted') $$;
CREATE FUNCTION by_ttl() RETURNS text STABLE LANGUAGE sql AS $$ SELECT 'r' || ran('by_ttl') $$;
CREATE FUNCTION step(state int, event item) RETURNS int STABLE LANGUAGE sql AS $$
SELECT state + event.amount + ran('fold') $$;
CREATE VIEW "A view" WITH (security_barrier) AS SELECT id, total('view') AS "Tötal" FROM item ORDER BY id;
CREATE VIEW above AS SELECT max("Tötal") + in_sql() AS n FROM "A view";

-- A restore runs these while it loads the data.
CREATE FUNCTION twice(n int) RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT 2 * n';
CREATE TABLE checked (n int CHECK (twice(n) > 0));
CREATE INDEX ON checked (twice(n));
INSERT INTO checked VALUES (1);
CREATE MATERIALIZED VIEW stored AS SELECT twice(n) FROM checked;

REVOKE ALL ON FUNCTION atomic, in_sql FROM PUBLIC;
GRANT EXECUTE ON FUNCTION atomic, in_sql TO reader;
GRANT SELECT ON "A view" TO reader;
GRANT USAGE ON SCHEMA "My Shop" TO reader;
COMMENT ON FUNCTION atomic IS 'a comment';
COMMENT ON VIEW "A view" IS 'another';
SQL

my $caching = <<'SQL';
SELECT memo_configure(ttl => '3 hours', max_entries => 5000);
SELECT memo_configure('Berichte ä', ttl => '2 hours', eviction => 'lru', timeout => '1 min', shared => true);
SELECT memo_wrap('in_c'), memo_wrap('internal'), memo_wrap('in_other');
SET ROLE "Shop Owner";
SELECT memo_wrap(name) FROM unnest(ARRAY['in_sql', 'atomic', 'nested', 'set_of', 'outs', 'of_any',
    'per_record', 'definer', '"My Shop"."Größe; ""x"".y"', '"A view"']) AS name;
SELECT memo_wrap('in_plpgsql', ttl => '90 min', tags => '{ü,"a,b"}', cache => 'Berichte ä',
                 vary => '{work_mem}', shared => true);
SELECT memo_wrap('by_ttl', freshness => 'ttl'), memo_wrap('twice', cache => 'Berichte ä');
SELECT memo_view('"Made hére"', $$ SELECT total('made') $$);
SELECT memo_fold('"A fold"', 'item', 'Cüstomer "no"', 'id', 'step', '0');
CREATE VIEW calling AS SELECT memo_call(total('calling'));

SELECT memo_set('clé', 'välue', tags => '{ü}'), memo_set('pair', (7, 'ß')::pair),
       memo_set('null', NULL::int), memo_set('long', repeat('0123456789', 20000)),
       memo_set('common', 1.50, cache => 'Berichte ä'),
       memo_set('expired', 1, ttl => '0'), memo_set('deleted', 1), memo_set('untagged', 1, tags => '{gone}');
SELECT memo_delete('deleted'), memo_invalidate_tag('gone');
SET ROLE reader;
SELECT memo_set('clé', 'another role''s');
SQL

# Each of these names itself when it runs.  All but by_ttl read customer 1's items.
my %queries = (
    in_plpgsql => 'in_plpgsql()',
    in_sql => 'in_sql()',
    in_other => 'in_other()',
    atomic => 'atomic()',
    nested => 'nested()',
    set_of => '* FROM set_of()',
    outs => '* FROM outs()',
    of_any => 'of_any(1, 2)',
    per_record => 'per_record(item) FROM item WHERE id = 3',
    definer => 'definer()',
    quoted => '"Größe; ""x"".y"()',
    by_ttl => 'by_ttl()',
    view => '* FROM "A view"',
    made => '* FROM "Made hére"',
    fold => '* FROM "A fold"(1)',
    calling => '* FROM calling');
my @all = sort keys %queries;

my $definitions = <<'SQL';
SELECT pg_get_functiondef(oid), proowner::regrole, proacl, obj_description(oid, 'pg_proc')
FROM pg_proc WHERE pronamespace = '"My Shop"'::regnamespace AND proname <> 'A fold' ORDER BY proname;
SELECT pg_get_viewdef(oid), relowner::regrole, relacl, reloptions, obj_description(oid, 'pg_class')
FROM pg_class WHERE relname IN ('A view', 'above') ORDER BY relname;
SQL
my $options = 'SELECT * FROM memo_calculations ORDER BY name; SELECT * FROM memo_caches ORDER BY cache';
my $values = <<'SQL';
SELECT role, cache, resource_primary_key, tags, inserted_at, expires_at FROM memo_entries
WHERE calculation_name = 'memo_set' ORDER BY role::text, 2, 3;
SET ROLE reader;
SELECT memo_get('clé'), memo_get('common', cache => 'Berichte ä');
SET ROLE "Shop Owner";
SELECT memo_get('clé'), memo_get('pair', NULL::pair), memo_has('null'), length(memo_get('long')),
       (SELECT string_agg(k, ',' ORDER BY k) FROM memo_keys() AS k);
SQL

my $node = new_cluster('old', extra => ['--encoding=UTF8', '--locale=C'], conf => ['autovacuum = off']);
my $folder = PostgreSQL::Test::Utils::tempdir;
my $path = 'SET search_path = "My Shop", public, "Odd; schema.", ashmemo;';

sub sql {
    my ($database, $sql) = @_;

    return $node->safe_psql($database, "SET client_min_messages = error; $path $sql");
}

# The output of the named queries, and the names of those that ran.
sub ask {
    my ($database, $prelude, @names) = @_;
    my ($output, $messages);

    $node->psql($database, join(";\n", "$path $prelude", map {"SELECT '$_', $queries{$_}"} @names),
        stdout => \$output, stderr => \$messages, on_error_die => 1);
    return [$output, join ' ', uniq sort $messages =~ /NOTICE:\s+run (\w+)/g];
}

sub cached { my ($database) = @_; return ask($database, '', @all); }
sub plain { my ($database) = @_; return ask($database, 'SET ashmemo.enabled = off', @all)->[0]; }

# Everything computes at first, then hits, and follows a write.  Leaves valid entries in the table.
sub works {
    my ($database, $title) = @_;
    my $before = plain($database);
    my $compiled = "SELECT in_c(t), internal(t) FROM (VALUES ('abc'), ('abc')) AS v (t)";

    is_deeply(cached($database), [$before, "@all"], "$title: everything computes at first");
    cached($database);
    is_deeply(cached($database), [$before, ''], "$title: then everything hits");
    is(sql($database, "$compiled; SELECT count(*) FROM memo_stats "
              . "WHERE calculation_name IN ('in_c', 'internal') AND (misses, hits) = (1, 1)"),
        "A120|cba\nA120|cba\n2", "$title: so do compiled functions");

    sql($database, 'UPDATE item SET amount = amount + 1 WHERE id = 1');
    is_deeply(cached($database), [plain($database), join ' ', grep { $_ ne 'by_ttl' } @all],
        "$title: a write is followed");
    sql($database, 'SELECT memo_flush()');
    return;
}

# Returns the definitions as they were before wrapping.
sub create {
    my ($database, $clauses, $schema) = @_;

    $node->safe_psql('postgres', "CREATE DATABASE $database TEMPLATE template0 $clauses");
    sql($database, "CREATE SCHEMA IF NOT EXISTS $schema; GRANT USAGE ON SCHEMA $schema TO PUBLIC; "
          . "CREATE EXTENSION ashmemo SCHEMA $schema; $plain_objects");
    my $unwrapped = sql($database, $definitions);
    sql($database, $caching);
    return $unwrapped;
}

# A query's output, without the OID by which a cached view refers to itself.
sub lines {
    my ($database, $sql) = @_;

    return [split /\n/, sql($database, $sql) =~ s/'\d+'::oid/OID/gr];
}

sub state_of {
    my ($database) = @_;

    return {definitions => lines($database, $definitions), options => lines($database, $options),
        values => lines($database, $values)};
}

sub is_copy {
    my ($database, $state, $title) = @_;

    is_deeply(state_of($database), $state, "$title: definitions, options and values are kept");
    is(sql($database, "SELECT count(*) FROM ashmemo.entries WHERE kind <> 's' AND ashmemo.is_live(hash) "
              . "AND calculation_name <> 'twice'"), 0, "$title: no computed entry is valid");
    works($database, $title);
    return;
}

# Dump with these options, and restore into a new database with that command.
sub copy {
    my ($from, $to, $dump, $restore) = @_;

    $node->safe_psql('postgres', "CREATE DATABASE $to TEMPLATE template0");
    $node->command_checks_all(['pg_dump', @{$dump}, "--file=$folder/$to", $from], 0, [], [qr/\A\z/],
        "$to: pg_dump is silent");
    $node->command_checks_all([@{$restore}, "--dbname=$to", "$folder/$to"], 0, [], [qr/\A\z/],
        "$to: so is the restore") if $restore;
    return;
}

sub load {
    my ($database) = @_;

    $node->command_checks_all([qw(psql -Xq -v ON_ERROR_STOP=1), "--file=$folder/$database", $database],
        0, [], [qr/\A\z/], "$database: so is psql");
    return;
}

sub refused {
    my ($database, $sql, $pattern, $description) = @_;

    return like(($node->psql($database, "$path $sql"))[2], $pattern, $description);
}

# DROP EXTENSION refuses while something would be lost, and then restores every definition.
sub removable {
    my ($database, $unwrapped, $drop) = @_;
    my $state = state_of($database);
    my @kept = grep { !/^(?:fold|calling)$/ } @all;
    my $output = ask($database, '', @kept)->[0];

    refused($database, $drop, qr/ERROR: .*\nDETAIL: .*"A fold".*calling.*\nHINT: /,
        "$database: $drop refuses to lose a fold and a view");
    is_deeply([state_of($database), cached($database)->[1]], [$state, ''],
        "$database: the refusal changes nothing");

    sql($database, qq{DROP VIEW calling; SELECT memo_unwrap('"A fold"'); $drop});
    is(sql($database, $definitions), $unwrapped, "$database: $drop restores the definitions");
    is_deeply(ask($database, '', @kept), [$output, "@kept"], "$database: and they work");
    is(sql($database, <<'SQL'), '', "$database: nothing is left behind");
UPDATE item SET amount = amount + 1;
SELECT tgname FROM pg_trigger UNION ALL SELECT provider FROM pg_seclabel
UNION ALL SELECT lanname FROM pg_language WHERE lanname ~ 'ashmemo'
UNION ALL SELECT proname FROM pg_proc WHERE proname ~ '^(body|memo)_'
UNION ALL SELECT evtname FROM pg_event_trigger;
SQL
    return;
}

$node->safe_psql('postgres', 'CREATE ROLE "Shop Owner"; CREATE ROLE reader');
my $unwrapped = create('shop', '', 'public');
works('shop', 'the original');
my $state = state_of('shop');
is_deeply([@{$state->{values}}[-2, -1]], ["another role's|1.50", 'välue|(7,ß)|t|200000|clé,long,null,pair'],
    'the original has its values');
is(scalar @{$state->{values}}, 6 + 2, 'and lists the six that hold');

subtest 'pg_dump' => sub {
    copy('shop', 'script', []);
    load('script');
    is_copy('script', $state, 'script');

    copy('shop', 'inserts', ['--inserts']);
    load('inserts');
    is_deeply(state_of('inserts'), $state, 'inserts: everything is kept');

    copy('shop', 'parallel', [qw(--format=directory --jobs=3)], [qw(pg_restore --jobs=3)]);
    is_copy('parallel', $state, 'parallel');
    sql('parallel', "SET ROLE \"Shop Owner\"; SELECT memo_invalidate_tag('ü')");
    is(sql('parallel', "SET ROLE \"Shop Owner\"; SELECT memo_has('clé'), memo_has('pair')"), 'f|t',
        'a restored value answers to its tag');

    copy('shop', 'atomically', ['--format=custom'], [qw(pg_restore --single-transaction)]);
    is_deeply(state_of('atomically'), $state, 'in a single transaction: everything is kept');
    $node->command_checks_all([qw(pg_restore --clean --if-exists --dbname=atomically), "$folder/atomically"],
        0, [], [qr/\A\z/], 'pg_restore --clean is silent');
    is_copy('atomically', $state, 'restored over itself');

    removable('script', $unwrapped, 'DROP EXTENSION ashmemo');
};

subtest 'pg_dump --schema-only' => sub {
    copy('shop', 'bare', ['--schema-only']);
    load('bare');
    is_deeply(lines('bare', $definitions), $state->{definitions}, 'definitions are kept');
    is(sql('bare', 'SELECT * FROM memo_calculations ORDER BY name'),
        sql('shop', 'SELECT * FROM memo_calculations ORDER BY name'), 'and their options');
    is(sql('bare', 'SELECT count(*) FROM ashmemo.entries'), 0, 'there is no entry');

    sql('bare', 'INSERT INTO item VALUES (1, 1, 10), (3, 2, 40)');
    is(sql('bare', 'SELECT in_plpgsql()'), 10, 'a function works although its cache is missing');
    sql('bare', "SELECT memo_configure('Berichte ä'), memo_clear()");
    works('bare', 'with the cache made again');
};

subtest 'pg_dump of some schemas, and a role that is missing' => sub {
    $node->safe_psql('postgres', 'CREATE DATABASE small; CREATE ROLE gone');
    sql('small', <<'SQL');
CREATE EXTENSION ashmemo;
CREATE SCHEMA app;
CREATE FUNCTION app.one() RETURNS int RETURN 1;
SELECT memo_wrap('app.one'), memo_set('kept', 2);
SET ROLE gone;
SELECT memo_set('orphan', 3);
SQL
    copy('small', 'part', [qw(--format=custom --schema=app --schema=ashmemo --extension=ashmemo)]);
    sql('postgres', 'DROP ROLE gone');
    $node->command_ok([qw(pg_restore --dbname=part), "$folder/part"], 'the restore succeeds');
    is(scalar(() = slurp_file($node->logfile) =~ /WARNING: +a value of memo_set is left out/g), 1,
        'the log warns of one value');
    is(sql('part', "SELECT app.one(), memo_get('kept'), name FROM memo_calculations"), '1|2|app.one()',
        'the rest is there');
};

subtest 'CREATE DATABASE ... TEMPLATE' => sub {
    $node->safe_psql('postgres', 'CREATE DATABASE twin TEMPLATE shop');
    is_copy('twin', $state, 'the copy');
    is_deeply(cached('shop'), [plain('shop'), ''], 'the template keeps its own entries');
};

subtest 'DROP EXTENSION ... CASCADE, and CREATE EXTENSION again' => sub {
    removable('twin', $unwrapped, 'DROP EXTENSION ashmemo CASCADE');
    sql('twin', 'DROP VIEW "Made hére"; CREATE EXTENSION ashmemo SCHEMA public');
    is(sql('twin', "SET ROLE reader; SELECT memo_has('clé')"), 'f', 'no value comes back');
    sql('twin', $caching);
    works('twin', 'installed again');
};

for my $place (
    ['latin1', "ENCODING 'LATIN1'", '"Odd; schema."', 'DROP SCHEMA "Odd; schema." CASCADE'],
    ['sql_ascii', "ENCODING 'SQL_ASCII'", 'ashmemo', 'DROP EXTENSION ashmemo'])
{
    my ($database, $clauses, $schema, $drop) = @{$place};

    subtest "$clauses, in the schema $schema" => sub {
        my $definitions_before = create($database, $clauses, $schema);

        works($database, $database);
        my $original = state_of($database);
        is($original->{values}[-1], $state->{values}[-1], 'values come back as they were set');

        copy($database, "${database}_in_utf8", ['--format=custom', '--encoding=UTF8'], ['pg_restore']);
        is_copy("${database}_in_utf8", $original, 'restored into UTF8');
        removable($database, $definitions_before, $drop);
    };
}

subtest 'pg_upgrade' => sub {
    my $new = PostgreSQL::Test::Cluster->new('new');
    my $bindir = $node->config_data('--bindir');
    my @others = split /\n/, sql('postgres',
        "SELECT datname FROM pg_database WHERE datname !~ '^(template|postgres|shop|sql_ascii_in)'");
    my $in_own_schema = state_of('sql_ascii_in_utf8');

    $node->safe_psql('postgres', "DROP DATABASE $_") for @others;
    is(cached('shop')->[1], '', 'everything hits before');
    sql('postgres', "CREATE TABLE unread (k int); SELECT memo_watch('unread', '{k}')");
    $node->stop;

    $new->init(extra => ['--encoding=UTF8', '--locale=C']);
    $new->append_conf('postgresql.conf', "autovacuum = off\nlog_statement = none");
    $new->append_conf('postgresql.conf', "shared_preload_libraries = 'ashmemo'") if $ENV{PRELOAD};
    chdir $folder or die "cannot enter $folder: $!";
    command_ok(
        [   'pg_upgrade', '--no-sync', '-b', $bindir, '-B', $bindir, '-d', $node->data_dir,
            '-D', $new->data_dir, '-s', $new->host, '-p', $node->port, '-P', $new->port],
        'pg_upgrade succeeds');
    chdir $PostgreSQL::Test::Utils::tmp_check or die "cannot leave $folder: $!";

    $node = $new;
    $node->start;
    is_copy('shop', $state, 'upgraded');
    is_copy('sql_ascii_in_utf8', $in_own_schema, 'upgraded, in the schema ashmemo');
    like(sql('shop', 'SELECT relation, columns FROM memo_watched'), qr/^item\|.*Cüstomer/m,
        'the table is watched');
    ok($node->poll_query_until('postgres', "SELECT columns = '{k}' AND pinned FROM memo_watched"),
        'and so is one that only memo_watch asked for');
    removable('shop', $unwrapped, 'DROP EXTENSION ashmemo');
};

done_testing();
