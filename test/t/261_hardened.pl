#!/usr/bin/perl
# A hardened, audited and published database: writers need no right of ours, and nobody gets the logged rows.
use strict;
use warnings;

use Ashmemo qw(log_has_no_error new_cluster runs);
use Test::More;

my $node = new_cluster('server', allows_streaming => 'logical', conf => ['autovacuum = off']);

$node->append_conf('postgresql.conf',
    "shared_preload_libraries = 'pgaudit" . ($ENV{PRELOAD} ? ", ashmemo'" : q{'}));
$node->restart;
$node->safe_psql('postgres', <<'SQL');
DROP EXTENSION ashmemo;
CREATE ROLE clerk;
CREATE ROLE analyst LOGIN IN ROLE pg_read_all_data;
ALTER DEFAULT PRIVILEGES REVOKE EXECUTE ON FUNCTIONS FROM PUBLIC;
ALTER DEFAULT PRIVILEGES REVOKE USAGE ON TYPES FROM PUBLIC;
ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO clerk;
CREATE EXTENSION ashmemo;
CREATE EXTENSION pgaudit;

CREATE TABLE t (k int PRIMARY KEY, secret text);
CREATE TABLE part (k int) PARTITION BY LIST (k);
CREATE TABLE part_1 PARTITION OF part DEFAULT;
CREATE FUNCTION letters(x text) RETURNS bigint STABLE LANGUAGE plpgsql AS $$
BEGIN
    RAISE NOTICE 'run';
    RETURN (SELECT coalesce(sum(length(secret)), 0) FROM t WHERE secret <> x) + (SELECT count(*) FROM part);
END $$;
GRANT EXECUTE ON FUNCTION letters TO clerk;
SELECT memo_wrap('letters'), memo_watch('t', '{secret}'), memo_watch('part');
CREATE PUBLICATION everything FOR ALL TABLES;
SELECT pg_create_logical_replication_slot('slot', 'pgoutput');
SQL

for my $case (
    ["INSERT INTO t VALUES (1, 'a')", 1], ["UPDATE t SET secret = 'ab'", 2],
    ["COPY t FROM STDIN;\n2\tabc\n\\.\n", 5], ['INSERT INTO part VALUES (1)', 6],
    ['DELETE FROM t WHERE k = 1', 4], ['TRUNCATE t, part', 0])
{
    my ($write, $expected) = @{$case};

    $node->safe_psql('postgres', "SET ROLE clerk; $write");
    is_deeply([runs($node, q{SET ROLE clerk; SELECT letters(''); SELECT letters('')})], ["$expected\n$expected", 1],
        'a plain role can ' . ($write =~ s/\n.*//sr));
}
is($node->safe_psql('postgres', q{
    SELECT count(*) FROM pg_class WHERE relnamespace = 'ashmemo'::regnamespace AND relkind = 'r'
    AND has_table_privilege('clerk', oid, 'INSERT, UPDATE, DELETE, TRUNCATE, TRIGGER')}),
    0, 'default privileges give no right to write to our tables');

# The marker is in a logged row, an argument and a scan's condition, and must show in none of our tables.
my $marker = 'swordfish';
my $anywhere = qr/$marker|@{[ unpack 'H*', $marker ]}/;
$node->safe_psql('postgres', <<"SQL");
ALTER TABLE t ENABLE ROW LEVEL SECURITY;
INSERT INTO t SELECT i, '$marker' FROM generate_series(1, 3) AS i;
SELECT letters('$marker'), memo_flush();
VACUUM FULL ashmemo.changed_rows;
ANALYZE;
SQL
my $read_all = <<'SQL';
SELECT format('COPY %s TO STDOUT', oid::regclass) FROM pg_class
WHERE relnamespace = 'ashmemo'::regnamespace AND relkind = 'r' \gexec
SELECT most_common_vals, histogram_bounds FROM pg_stats WHERE schemaname = 'ashmemo';
SQL
like($node->safe_psql('postgres', 'TABLE ashmemo.changed_rows'), $anywhere, 'the log has the values');
like($node->safe_psql('postgres', 'TABLE ashmemo.entries'), $anywhere, 'and the entries have the arguments');
unlike($node->safe_psql('postgres', "SET SESSION AUTHORIZATION analyst; $read_all"), $anywhere,
    'pg_read_all_data sees neither');
unlike($node->safe_psql('postgres', "ALTER ROLE analyst BYPASSRLS; SET SESSION AUTHORIZATION analyst; $read_all"),
    $anywhere, 'nor with BYPASSRLS');
$node->command_ok(['pg_dump', '--role=analyst', '-f', $node->basedir . '/dump', '-d', $node->connstr('postgres')],
    'its pg_dump works');

# Messages I, U and D name their table in the next four bytes.
$node->safe_psql('postgres', 'SELECT memo_sweep()');
is($node->safe_psql('postgres', q{
    SELECT bool_or(relation = 't'::regclass), bool_or(relation = 'ashmemo.changed_rows'::regclass AND kind = 'I')
    FROM pg_logical_slot_peek_binary_changes('slot', NULL, NULL, 'proto_version', '1', 'publication_names', 'everything'),
         chr(get_byte(data, 0)) AS kind,
         CAST(('x' || encode(substr(data, 2, 4), 'hex'))::bit(32)::int AS oid) AS relation
    WHERE kind IN ('I', 'U', 'D')}), 't|f', 'a publication of all tables sends no row of the log');

# The tables in each audit line of a statement, and how often the function ran.
sub audited {
    my ($settings, $sql) = @_;
    my (undef, undef, $messages) = $node->psql('postgres',
        "SET pgaudit.log_client = on; SET pgaudit.log_level = notice; $settings; $sql", on_error_die => 1);
    my %tables = map { $_ => 1 } $messages =~ /AUDIT: \w+,\d+,\d+,READ,SELECT,TABLE,public\.(t)\b/g;

    return join q{ }, sort(keys %tables), $messages =~ /NOTICE:\s+(run)\b/g;
}

$node->safe_psql('postgres', q{
    CREATE ROLE auditor;
    GRANT SELECT (secret) ON t TO auditor;
    CREATE FUNCTION outermost() RETURNS bigint STABLE LANGUAGE plpgsql AS $$BEGIN RETURN letters('x'); END$$;
    CREATE FUNCTION keys() RETURNS bigint STABLE LANGUAGE plpgsql AS 'BEGIN RETURN (SELECT sum(k) FROM t); END';
    SELECT memo_watch('t', '{k}'), memo_wrap('outermost'), memo_wrap('keys'), memo_view('v', $$SELECT letters('x')$$)});
my $by_session = 'SET pgaudit.log = read; SET pgaudit.log_relation = on';
my $by_object = 'SET pgaudit.role = auditor';
is(audited($by_session, q{SELECT letters('x')}), 't run', 'a miss is audited');
for my $read (q{SELECT letters('x')}, 'SELECT outermost()', 'TABLE v') {
    $node->safe_psql('postgres', $read);
    is(audited($by_session, $read), 't', "so is a hit of $read");
    is(audited($by_object, $read), 't', 'also by its column');
}
$node->safe_psql('postgres', 'SELECT keys()');
is(audited($by_object, 'SELECT keys()'), q{}, 'but not for a column that it did not read');

log_has_no_error($node);
done_testing();
