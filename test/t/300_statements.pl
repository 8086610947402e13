#!/usr/bin/perl
# Cached statements beside other extensions, under pgbench's three protocols, and on a standby.
use strict;
use warnings;

use Ashmemo qw(log_has_no_error new_cluster runs wait_for);
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = new_cluster(
    'primary',
    allows_streaming => 1,
    conf             => ['autovacuum = off', "session_preload_libraries = 'plpgsql'"]);
$node->safe_psql('postgres', <<'SQL');
CREATE EXTENSION pg_stat_statements;
CREATE TABLE item (k int PRIMARY KEY, v int);
INSERT INTO item SELECT g, g FROM generate_series(1, 100) AS g;
CREATE FUNCTION ran() RETURNS boolean STABLE LANGUAGE plpgsql AS $$
BEGIN RAISE NOTICE 'run'; RETURN true; END $$;
SELECT memo_watch('item', '{k,v}'), memo_enable('all');
SQL
is($node->safe_psql('postgres', 'SHOW session_preload_libraries'),
    'plpgsql, ashmemo', "memo_enable keeps the server's libraries");

sub counts {
    my ($pattern) = @_;
    return $node->safe_psql('postgres',
        "SELECT hits, misses FROM memo_statements WHERE query LIKE '$pattern' /* memo off */");
}

# pgbench fails a transaction in which the answer is not the table's.
my $script = PostgreSQL::Test::Utils::tempdir() . '/script';
append_to_file($script, <<'SQL');
\set k random(1, 3)
\set write random(1, 20)
\if :write = 1
UPDATE item SET v = v + 1 WHERE k = :k;
\endif
BEGIN ISOLATION LEVEL REPEATABLE READ;
SELECT sum(v) AS cached FROM item WHERE k <= :k \gset
/* memo off */ SELECT sum(v) AS plain FROM item WHERE k <= :k \gset
COMMIT;
\set check 1 / CASE WHEN :cached = :plain THEN 1 ELSE 0 END
SQL
for my $protocol (qw(simple extended prepared)) {
    $node->safe_psql('postgres', 'SELECT memo_reset_statements()');
    $node->command_ok(
        ['pgbench', '-n', '--random-seed=1', '-M', $protocol, '-c2', '-t100', '-f', $script, 'postgres'],
        "pgbench gets right answers by the $protocol protocol");
    cmp_ok((split /\|/, counts('SELECT sum(v) AS cached%'))[0], '>', 50, '... and hits');
}

my $parallel = 'SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0; SET min_parallel_table_scan_size = 0;';
like($node->safe_psql('postgres', "$parallel EXPLAIN ANALYZE SELECT count(*) FROM item"),
    qr/Cache: miss.*Workers Launched/s, 'a miss may run in parallel');
is($node->safe_psql('postgres', "$parallel SELECT count(*) FROM item"), 100, '... and is stored whole');
is(counts('SELECT count(*) FROM item'), '1|1', '... as a hit shows');

my $has_audit = -e $node->config_data('--pkglibdir') . '/pgaudit.so';
my $others = 'pg_stat_statements, auto_explain' . ($has_audit ? ', pgaudit' : q{});
my $k = 10;
for my $libraries ("ashmemo, $others", "$others, ashmemo") {
    my $query = 'SELECT v FROM item WHERE ran() AND k = ' . ++$k;
    my ($output, $log);

    $node->append_conf('postgresql.conf', "shared_preload_libraries = '$libraries'");
    $node->restart;
    $node->safe_psql('postgres', 'SELECT pg_stat_statements_reset()');
    $node->psql('postgres', <<"SQL", stdout => \$output, stderr => \$log, on_error_die => 1);
SET pg_stat_statements.track = 'all';
SET auto_explain.log_min_duration = 0;
SET auto_explain.log_analyze = on;
SET auto_explain.log_level = 'notice';
$query; $query; $query;
SQL
    is($output, "$k\n$k\n$k", "answers with $libraries");
    is(join(q{,}, $log =~ /Cache: (\w+)/g), 'miss,hit,hit', 'auto_explain logs each run once');
    like($log, qr/Cache: miss.*Scan .*on item .*actual.* rows=1.*Cache: hit/s, "... with a miss's real plan");
    is( $node->safe_psql('postgres',
            q{SELECT toplevel, calls, rows, shared_blks_hit > 0 FROM pg_stat_statements WHERE query LIKE 'SELECT v FROM%'}),
        't|3|3|t', 'pg_stat_statements counts each run once');

    $node->psql('postgres', <<"SQL", stdout => \$output, stderr => \$log, on_error_die => 1);
SET auto_explain.log_min_duration = 0;
SET auto_explain.log_level = 'notice';
SET ashmemo.statements = 'off';
SELECT memo_call(ran()); SELECT memo_call(ran());
SQL
    like($log, qr/Custom Scan \(ashmemo call\)/, 'auto_explain shows the node of a lone call');
    is($node->safe_psql('postgres', q{SELECT calls, rows FROM pg_stat_statements WHERE query LIKE 'SELECT memo_call%'}),
        '2|2', '... and pg_stat_statements counts it');

  SKIP: {
        skip 'pgaudit is not installed', 1 unless $has_audit;
        $query = 'SELECT a.v FROM item AS a JOIN item AS b USING (k) WHERE k = ' . $k;
        $node->psql('postgres', <<"SQL", stdout => \$output, stderr => \$log, on_error_die => 1);
SET pgaudit.log_client = on;
SET pgaudit.log_level = 'notice';
SET pgaudit.log_relation = on;
SET pgaudit.log = 'read';
$query /* memo off */; $query; $query;
SQL
        is( join(q{ }, $log =~ /AUDIT: SESSION,(\d+,\d+,READ,SELECT,\w*,[\w.]*)/g),
            join(q{ }, map { ("$_,1,READ,SELECT,TABLE,public.item") x 2 } 1 .. 3),
            'a miss and a hit are audited as the plain statement is');
    }
}

$node->backup('base');
my $standby = PostgreSQL::Test::Cluster->new('standby');
$standby->init_from_backup($node, 'base', has_streaming => 1);
$standby->start;
my $query = 'SELECT v FROM item WHERE ran() AND k = 50;';
is_deeply([runs($standby, "$query $query")], ["50\n50", 1], 'a standby has hits');
$node->safe_psql('postgres', 'UPDATE item SET v = -1 WHERE k = 50');
$node->wait_for_catchup($standby);
is_deeply([runs($standby, "$query $query")], ["-1\n-1", 1], '... which follow the primary');

$node->safe_psql('postgres', 'CREATE TABLE fresh AS SELECT 1 AS k');
wait_for($node, q{SELECT 1 FROM fresh \g /dev/null
    SELECT hits > 0 FROM memo_statements WHERE query LIKE '%FROM fresh'}, 'a statement has its table watched');

$node->safe_psql('postgres', 'DROP EXTENSION ashmemo');
is($node->safe_psql('postgres', 'SELECT count(*) FROM pg_db_role_setting'), 0, 'DROP EXTENSION leaves no setting');
is_deeply([runs($node, "SET ashmemo.statements = 'all'; $query $query")],
    ["-1\n-1", 2], 'without the extension, the library stays out of the way');

log_has_no_error($_) for $node, $standby;
done_testing();
