#!/usr/bin/perl
# What administrators and their tools do to a database: dumps of every sort, maintenance, and roles.
use strict;
use warnings;

use Ashmemo qw(new_cluster runs wait_for);
use IPC::Run;
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = new_cluster('tools', conf => ['autovacuum = off', 'wal_level = logical']);
my $folder = PostgreSQL::Test::Utils::tempdir;
my @tables = qw(entries caches watches observers installation);

my $objects = <<'SQL';
SET ROLE keeper;
CREATE TABLE item (k int, n int, note text);
INSERT INTO item VALUES (1, 10, 'classified note'), (2, 20, '');
ALTER TABLE item ENABLE ROW LEVEL SECURITY;
CREATE FUNCTION ran() RETURNS int STABLE LANGUAGE plpgsql AS $$BEGIN RAISE NOTICE 'run'; RETURN 0; END$$;
CREATE FUNCTION returned(x int) RETURNS bigint STABLE RETURN (SELECT sum(n) + ran() FROM item WHERE k = x);
CREATE FUNCTION atomic(x int) RETURNS bigint STABLE BEGIN ATOMIC SELECT max(n) + ran() FROM item WHERE k = x; END;
CREATE FUNCTION note_of(word text) RETURNS text STABLE LANGUAGE plpgsql
AS $$BEGIN PERFORM ran(); RETURN (SELECT note FROM public.item WHERE k = 1); END$$;
CREATE VIEW totals AS SELECT sum(n) + ran() AS total FROM item;
CREATE FUNCTION next_to(n int) RETURNS int LANGUAGE sql AS 'SELECT n + 1';
CREATE TABLE parted (n int, g int GENERATED ALWAYS AS (next_to(n)) STORED) PARTITION BY RANGE (next_to(n));
CREATE TABLE part PARTITION OF parted FOR VALUES FROM (0) TO (9);
CREATE INDEX part_next ON part (next_to(n));
INSERT INTO parted VALUES (1);
SELECT memo_wrap(name, tags => '{t}') FROM unnest('{returned,atomic,note_of,totals,next_to}'::text[]) AS name;
SELECT memo_set('open key', 'open value');
RESET ROLE;
SELECT memo_configure(ttl => '2 hours'), memo_configure('other', max_entries => 5);
SQL
my $in_c = <<'SQL';
CREATE FUNCTION sound(text) RETURNS text LANGUAGE c IMMUTABLE STRICT AS '$libdir/fuzzystrmatch', 'soundex';
SELECT memo_wrap('sound');
SQL
my $calls = "SET ROLE keeper; SELECT returned(1), atomic(1), total, g, 'part_next'::regclass FROM totals, parted";
my $answer = '10|10|30|2|part_next';

sub sql {
    my ($database, $sql) = @_;

    return $node->safe_psql($database, "SET client_min_messages = warning; $sql");
}

# A new database of the role "keeper", with the extension.
sub create {
    my ($database, $before) = @_;

    sql('postgres', "CREATE DATABASE $database OWNER keeper");
    sql($database, ($before // q{}) . '; CREATE EXTENSION ashmemo');
    return;
}

sub dump_of {
    my ($database, @options) = @_;
    my $file = "$folder/dump";

    $node->command_checks_all(['pg_dump', @options, "--file=$file", $database], 0, [], [qr/\A\z/],
        "pg_dump @options");
    return slurp_file($file) =~ s/^\\(un)?restrict .*$//mgr;
}

# Run the last dump.
sub restore {
    my ($database, @options) = @_;

    $node->command_checks_all([qw(psql -Xq -v ON_ERROR_STOP=1), @options, "--file=$folder/dump", $database],
        0, [], [qr/\A\z/], "it restores into $database");
    return;
}

sub hits {
    my ($database, $description) = @_;

    runs($node, "$calls; $calls", $database);
    return is_deeply([runs($node, $calls, $database)], [$answer, 0], $description);
}

sql('postgres', <<'SQL');
CREATE ROLE keeper LOGIN;
CREATE ROLE reader LOGIN IN ROLE pg_read_all_data;
CREATE ROLE backup LOGIN BYPASSRLS IN ROLE pg_read_all_data;
CREATE ROLE writer IN ROLE pg_read_all_data, pg_write_all_data;
SQL
create('shop');
sql('shop', $objects);
hits('shop', 'the original hits');

subtest "the database's owner dumps and restores" => sub {
    dump_of('shop', '--username=keeper', '--exclude-table-data=ashmemo.*');
    create('owned');
    restore('owned', '--username=keeper');
    hits('owned', 'everything is there, and cached');
};

sql($_, $in_c) for qw(shop owned);

subtest 'equal schemas dump alike' => sub {
    create('again');
    sql('again', "$objects $in_c");
    my $schema = dump_of('shop', '--schema-only');

    is(dump_of($_, '--schema-only'), $schema, "$_ equals the original") for qw(again owned);
};

subtest 'a dump of one schema' => sub {
    like(dump_of('shop', qw(--schema=public --clean --if-exists)), qr/max\(item\.n\).*sum\(item\.n\).*soundex/s,
        'has the bodies');

    # It drops the schema, so the extension has to be in another.
    sql('postgres', 'CREATE DATABASE part OWNER keeper');
    sql('part', 'CREATE SCHEMA tools; CREATE EXTENSION ashmemo SCHEMA tools');
    restore('part') for 1 .. 2;
    hits('part', 'and restores over itself');
    is(sql('part', "SELECT sound('Anne'), count(*) FROM tools.memo_calculations"),
        'A500|6', 'with the function in C');
};

subtest "an editor's definition, as a connection's first statement" => sub {
    my $definition = sql('owned', "SELECT pg_get_functiondef('atomic'::regproc)");

    # A later event trigger writes over the memory that ours ran in.
    sql('owned', q{
        CREATE FUNCTION later() RETURNS event_trigger LANGUAGE plpgsql AS 'BEGIN END';
        CREATE EVENT TRIGGER zz_later ON ddl_command_start EXECUTE FUNCTION later()});
    $node->safe_psql('owned', $definition);
    is(sql('owned', "SELECT pg_get_functiondef('atomic'::regproc)"), $definition, 'is taken as it is');
    hits('owned', 'and cached');
};

subtest '--data-only --disable-triggers' => sub {
    my $state = "TABLE memo_caches ORDER BY 1; SET ROLE keeper; SELECT memo_get('open key')";

    dump_of('shop', qw(--data-only --disable-triggers));
    sql('again', "TRUNCATE item, parted; SELECT memo_configure('other', max_entries => 9);"
          . "SET ROLE keeper; SELECT memo_set('open key', 'another value')");
    restore('again');
    is(sql('again', $state), sql('shop', $state), 'caches and values take the place of those that were there');
    is(sql('again', "SELECT count(*) FROM pg_trigger WHERE tgname = 'screen' AND tgenabled <> 'A'"), 0,
        'our tables still turn a subscription away');
    hits('again', 'the data is there');
};

subtest '--no-security-labels' => sub {
    dump_of('shop', '--no-security-labels');
    create('unlabelled');
    restore('unlabelled');
    is_deeply([runs($node, "$calls; $calls", 'unlabelled')], ["$answer\n$answer", 6], 'without options nothing is cached');
    sql('unlabelled', 'DROP EXTENSION ashmemo');
    is(sql('unlabelled', $calls), $answer, 'the extension can be dropped');
};

subtest 'the predefined roles' => sub {
    my $secret = join '|', 'classified', unpack('H*', 'classified');
    my $everything = join ';', 'SELECT e::text FROM memo_entries AS e',
        'SELECT ashmemo.entry_arguments(hash), ashmemo.entry_tags(hash) FROM ashmemo.entries',
        "SELECT s::text FROM pg_stats AS s WHERE schemaname = 'ashmemo'",
        map {"COPY ashmemo.$_ TO STDOUT; SELECT to_json(t) FROM ashmemo.$_ AS t"} @tables;

    sql('shop', <<'SQL');
SELECT note_of('') FROM generate_series(1, 2);
SET ROLE keeper;
SELECT memo_call(note_of('classified argument'), tags => '{classified tag}'),
       memo_get_or_set('classified key', note_of('')),
       memo_page('SELECT note FROM item', '{note}');
SELECT memo_flush();
RESET ROLE;
ANALYZE ashmemo.entries;
SQL
    like(sql('shop', $everything), qr/classified argument.*$secret/s, 'a superuser sees computed entries');
    for my $role (qw(reader backup)) {
        my $seen = sql('shop', "SET ROLE $role; $everything");

        unlike($seen, qr/$secret/, "$role sees no argument, tag or value of them");
        like($seen, qr/open value/, 'but the values of memo_set');
    }
    is(sql('shop', q{SET ROLE backup; SELECT ROW('\x01'::ashmemo.sealed)::record *= ROW('\x02'::ashmemo.sealed)::record}),
        't', 'and cannot make a value to compare with');

    dump_of('shop', qw(--username=reader --exclude-table-data=item));
    dump_of('shop', '--username=backup');
    create('backed_up');
    restore('backed_up');
    is(sql('backed_up', "SET ROLE keeper; SELECT memo_get('open key')"), 'open value', 'their dump has those values');

    sql('shop', "SELECT memo_observe(tag => 't')");
    for my $table (@tables) {
        like(($node->psql('shop', "SET ROLE writer; $_"))[2], qr/permission denied/, "pg_write_all_data: $_")
          for "DELETE FROM ashmemo.$table", "INSERT INTO ashmemo.$table TABLE ashmemo.$table";
    }
};

subtest 'maintenance' => sub {
    my @commands = map {
        ("REINDEX TABLE ashmemo.$_", "REINDEX TABLE CONCURRENTLY ashmemo.$_", "VACUUM FULL ashmemo.$_",
            "CLUSTER ashmemo.$_ USING ${_}_pkey")
    } @tables;

    # One connection, which has to notice each change, under a publication that has our tables.
    sql('shop', 'CREATE PUBLICATION everything FOR ALL TABLES; ALTER TABLE item REPLICA IDENTITY FULL');
    is( sql('shop', join ";\n", map {
            "RESET ROLE; $_; SET ROLE keeper; UPDATE item SET n = n + 1 WHERE k = 2; "
              . "SELECT FROM memo_set('count', returned(2)), memo_flush(), memo_unobserve(memo_observe('k')); "
              . "SELECT memo_get('count') || memo_get('open key') || returned(2)"
        } @commands) =~ s/^\n//mgr,
        join("\n", map { (20 + $_) . 'open value' . (20 + $_) } 1 .. @commands),
        'values are kept and results follow writes, after each command on each table');
    sql('shop', 'UPDATE item SET n = 20 WHERE k = 2; DROP PUBLICATION everything');
    hits('shop', 'and calls hit');
};

subtest 'pg_repack' => sub {
    plan skip_all => 'pg_repack is not installed'
      if !sql('shop', "SELECT count(*) FROM pg_available_extensions WHERE name = 'pg_repack'");
    my $sleeper = "FROM pg_stat_activity WHERE wait_event = 'PgSleep'";
    my @repack = ('pg_repack', '--host=' . $node->host, '--port=' . $node->port, '--dbname=shop');
    my ($output, $messages);

    sql('shop', "CREATE EXTENSION pg_repack; SELECT memo_set('replaced', 1), memo_set('deleted', 1)");

    # Between its copy and its swap, pg_repack waits for the transactions that are older than it.
    my $older = IPC::Run::start(['psql', '-X', '-c', 'SELECT pg_sleep(100)', $node->connstr('shop')],
        '>', \$output, '2>', \$messages);
    wait_for($node, "SELECT count(*) = 1 $sleeper", 'a transaction is open', 'shop');
    my $repack = IPC::Run::start([@repack, '--table=ashmemo.entries'], '>', \$output, '2>', \$messages);
    wait_for($node, "SELECT to_regclass('repack.table_' || 'ashmemo.entries'::regclass::oid) IS NOT NULL",
        'pg_repack has made its copy', 'shop');

    sql('shop', "SELECT memo_set('new', repeat(md5('x'), 9000)), memo_set('replaced', 2), memo_delete('deleted'),"
          . "memo_call(lower('FLUSHED'), freshness => 'ttl'), note_of('flushed'), memo_flush()");
    my $rows = 'SELECT md5(string_agg((hash, proof, value, text_value)::text, $$ $$ ORDER BY hash)) FROM ashmemo.entries';
    my $before = sql('shop', $rows);
    sql('shop', "SELECT pg_cancel_backend(pid) $sleeper");
    $older->finish;
    ok($repack->finish, 'pg_repack succeeds') or diag $messages;

    is(sql('shop', $rows), $before, 'the new table has the rows of the old');
    is(sql('shop', "SELECT length(memo_get('new')), memo_get('replaced'), memo_has('deleted')"), '288000|2|f',
        'what was set or deleted meanwhile stays so');
    $node->command_ok([@repack, map {"--table=ashmemo.$_"} @tables], 'it takes the other tables too');
    hits('shop', 'and calls hit');
};

subtest 'hardened default privileges' => sub {
    create('hardened', 'ALTER DEFAULT PRIVILEGES REVOKE EXECUTE ON FUNCTIONS FROM PUBLIC;'
          . 'ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO PUBLIC');
    like(($node->psql('hardened', "SET ROLE keeper; SELECT memo_set('k', 1)"))[2], qr/permission denied for function memo_set/,
        'the memo_* functions are for the administrator to grant');
    is(sql('hardened', "SELECT count(*) FROM pg_class WHERE relnamespace = 'ashmemo'::regnamespace AND relkind = 'r'"
              . " AND has_table_privilege('keeper', oid, 'SELECT')"), 0, 'our tables are closed');

    sql('hardened', "GRANT EXECUTE ON ALL FUNCTIONS IN SCHEMA public TO keeper; $objects");
    hits('hardened', 'wrapped objects hit');
    is(sql('hardened', <<'SQL'), "\n\n11|11|11\nt|t|t|t", 'a write, memo_call, a fold and our views work');
SET ROLE keeper;
INSERT INTO item VALUES (1, 1);
CREATE FUNCTION step(state int, event item) RETURNS int RETURN state + event.n;
CREATE FUNCTION plain(x int) RETURNS bigint STABLE RETURN (SELECT sum(n) FROM item WHERE k = x);
SELECT memo_fold('folded', 'item', 'k', 'n', 'step', '0');
SELECT memo_flush();
SELECT returned(1), memo_call(plain(1)), state FROM folded(1);
SELECT (SELECT count(e) > 0 FROM memo_entries AS e), (SELECT count(s) > 0 FROM memo_stats AS s),
       (SELECT count(w) > 0 FROM memo_watched AS w), (SELECT count(c) > 0 FROM memo_calculations AS c);
SQL
};

$node->stop;
done_testing();
