#!/usr/bin/perl
# A streaming standby: the primary's entries, its own, write load, pruning, and promotion.
use strict;
use warnings;

use Ashmemo qw(new_cluster runs wait_for);
use IPC::Run;
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;
use Test::More;

my $primary = new_cluster('primary', allows_streaming => 1,
    conf => ['autovacuum = off', 'max_standby_streaming_delay = -1', 'max_prepared_transactions = 2']);

$primary->safe_psql('postgres', <<'SQL');
CREATE TABLE line (id int PRIMARY KEY, customer int, amount int);
INSERT INTO line SELECT i, i % 50, 1 FROM generate_series(1, 500) AS i;
CREATE INDEX ON line (customer);
CREATE TABLE rate AS SELECT 2 AS rate;
CREATE FUNCTION total(c int) RETURNS bigint STABLE LANGUAGE plpgsql AS $$
BEGIN RAISE NOTICE 'run'; RETURN (SELECT sum(amount) FROM line WHERE customer = c); END $$;
CREATE FUNCTION rate() RETURNS int STABLE LANGUAGE plpgsql AS $$
BEGIN RAISE NOTICE 'run'; RETURN (SELECT rate FROM rate); END $$;
SELECT memo_wrap('total'), memo_wrap('rate'), memo_watch('line', '{customer}');
SELECT memo_view('grand_total', 'SELECT sum(amount) FROM line');
SELECT * FROM grand_total;
SQL

$primary->backup('base');
my $standby = PostgreSQL::Test::Cluster->new('standby');
$standby->init_from_backup($primary, 'base', has_streaming => 1);
$standby->start;

# Run SQL on the primary, and wait until the standby has its effects and the primary's entries.
sub replicate {
    my ($sql) = @_;

    $primary->safe_psql('postgres', "$sql; SELECT memo_flush()");
    $primary->wait_for_catchup($standby, 'replay', $primary->lsn('insert'));
    return;
}

# What a query gives on the standby, and how many functions it runs.
sub gives {
    my ($sql, $value, $runs, $description) = @_;

    local $Test::Builder::Level = $Test::Builder::Level + 1;
    return is_deeply([runs($standby, $sql)], [$value, $runs], $description);
}

sub prune {
    my $before = $primary->safe_psql('postgres', 'SELECT pg_current_xact_id()');

    $primary->poll_query_until('postgres',
        "SELECT memo_sweep() \\gset\nSELECT count(*) = 0 FROM ashmemo.changed_rows WHERE xid <= $before")
      or die 'the change log was not pruned';
    replicate('');
    return;
}

replicate('SELECT total(1), total(2)');
gives('SELECT total(1), total(2)', '10|10', 0, "the primary's entries hit");
gives('SELECT total(3), total(4)', '10|10', 2, 'other calls compute');
gives('SELECT total(3), total(4)', '10|10', 0, 'and then hit');
is($standby->safe_psql('postgres',
        "SELECT memo_flush() \\gset\nSELECT count(*) FROM memo_entries WHERE calculation_name = 'total'"),
    2, "the standby's own entries stay in its memory");

replicate('UPDATE line SET amount = 2 WHERE id IN (1, 3)');
gives('SELECT total(1), total(3)', '11|11', 2, 'a write ends entries of both origins');
gives('SELECT total(2), total(4)', '10|10', 0, 'and spares those of other rows');

replicate('UPDATE line SET amount = 3 WHERE id = 1; SELECT total(1)');
gives('SELECT total(1)', 12, 0, "a newer entry of the primary replaces the standby's own");

replicate("BEGIN; UPDATE line SET amount = 3 WHERE id = 3; PREPARE TRANSACTION 'p'");
gives('SELECT total(3)', 11, 0, 'a prepared write ends nothing');
replicate("COMMIT PREPARED 'p'");
gives('SELECT total(3)', 12, 1, 'until it commits');

replicate("SELECT memo_invalidate('total', 4)");
gives('SELECT total(4)', 10, 1, 'an invalidation by hand reaches the standby');

replicate("SELECT memo_set('greeting', 'hello')");
gives("SELECT memo_get('greeting')", 'hello', 0, 'so does memo_set');
replicate("SELECT memo_set('greeting', 'goodbye')");
gives("SELECT memo_get('greeting')", 'goodbye', 0, 'and its replacement');
$standby->command_like([qw(pg_dump postgres)], qr/\tgoodbye$/m, 'a dump of the standby has the value');
like(($standby->psql('postgres', "SELECT memo_set('greeting', 'no')"))[2],
    qr/ERROR: .*memo_set.*(?:read-only|recovery)/, 'memo_set on the standby is refused');

gives('SELECT rate(); SELECT rate()', "2\n2", 2, 'a standby cannot start a watch, so it computes');
like($standby->safe_psql('postgres', "SELECT rate() \\gset\nSELECT memo_explain(rate())"),
    qr/memo_watch\(\) on the primary/, 'memo_explain gives the way out');
replicate("SELECT memo_watch('rate')");
gives('SELECT rate(); SELECT rate()', "2\n2", 1, 'which works');
replicate('CREATE OR REPLACE FUNCTION rate() RETURNS int STABLE LANGUAGE sql AS $$ SELECT 7 $$');
gives('SELECT rate()', 7, 0, 'a replaced body ends the entry');

# The standby does not look at its entries between the write and the loss of its log rows.
gives('SELECT total(2), total(4)', '10|10', 0, 'hits before pruning');
replicate('UPDATE line SET amount = 5 WHERE id = 4');
prune();
gives('SELECT total(4)', 14, 1, 'a change that was pruned from the log still ends an entry');
gives('SELECT total(4)', 14, 0, 'whose successor hits');
gives('SELECT total(2)', 10, 0, "the primary's unchanged entry outlives pruning");

# Feedback keeps replay from waiting for the old snapshot.
$standby->safe_psql('postgres', 'ALTER SYSTEM SET hot_standby_feedback = on');
$standby->restart;
my $reader = $standby->background_psql('postgres');
$reader->query_safe('SET client_min_messages = warning; BEGIN ISOLATION LEVEL REPEATABLE READ');
is($reader->query_safe('SELECT total(2)'), 10, 'a reader takes its snapshot');
$primary->poll_query_until('postgres', 'SELECT backend_xmin IS NOT NULL FROM pg_stat_replication')
  or die 'no feedback';
replicate('UPDATE line SET amount = 2 WHERE id = 2; SELECT total(2); SELECT memo_sweep()');
gives('SELECT total(2)', 11, 0, 'a new reader hits on the new entry');
is($reader->query_safe('SELECT total(2)'), 10, 'the old reader keeps its value');
$reader->quit;
$standby->safe_psql('postgres', 'ALTER SYSTEM RESET hot_standby_feedback; SELECT pg_reload_conf()');

# Two clients write, compute and prune on the primary until they are told to stop.
my %scripts = (
    'write@30' => 'UPDATE line SET amount = amount + 1 WHERE id = :id',
    'move@10' => 'UPDATE line SET customer = (customer + 1) % 50 WHERE id = :id',
    'undo@5' => 'BEGIN; SAVEPOINT s; DELETE FROM line WHERE id = :id; ROLLBACK TO s; COMMIT',
    'read@50' => 'SELECT total(:id % 50)',
    'prune@2' => 'SELECT memo_sweep()');
my $folder = PostgreSQL::Test::Utils::tempdir;
append_to_file("$folder/" . s/@.*//r, "\\set id random(1, 500)\n$scripts{$_};\n") for keys %scripts;
my $load = IPC::Run::start(
    [   qw(pgbench --no-vacuum --client=2 --rate=300 --time=300 --random-seed=1),
        (map {"--file=$folder/$_"} sort keys %scripts),
        $primary->connstr('postgres') . " options='-c client_min_messages=warning'"],
    '>', \my $load_output, '2>', \my $load_errors);

my $compare = <<'SQL';
SELECT count(*) FROM generate_series(0, 49) AS c
WHERE total(c) IS DISTINCT FROM (SELECT sum(amount) FROM line WHERE customer = c)
   OR (TABLE grand_total) <> (SELECT sum(amount) FROM line);
SQL
my $round = "$compare BEGIN ISOLATION LEVEL REPEATABLE READ; $compare $compare COMMIT;" x 10;
my $progress = 'SELECT sum(amount), (SELECT min(xid) FROM ashmemo.changes) FROM line';
my ($first_sum) = split /\|/, $standby->safe_psql('postgres', $progress);
my ($sum, $calls, $computed, $differences, %horizons) = ($first_sum, 0, 0, 0);
my $deadline = time + $PostgreSQL::Test::Utils::timeout_default;

while (($sum < $first_sum + 300 || keys %horizons < 5) && time < $deadline) {
    my ($output, $runs) = runs($standby, $round);

    for my $count (split /\n/, $output) {
        $differences += $count;
        $calls += 50;
    }
    $computed += $runs;
    ($sum, my $horizon) = split /\|/, $standby->safe_psql('postgres', $progress);
    $horizons{$horizon} = 1;
}
$load->kill_kill;

note "$calls calls on the standby, of which $computed computed";
is($load_errors, '', 'the load ran without errors');
cmp_ok($sum, '>=', $first_sum + 300, 'the standby replayed writes meanwhile');
cmp_ok(scalar keys %horizons, '>=', 5, 'and several prunings');
cmp_ok($computed, '<', $calls / 2, 'most calls hit');
is($differences, 0, 'every call equals the plain query');

# Promotion, with a write that ends an entry replayed just before it and one left prepared.
wait_for($primary, 'SELECT count(*) = 0 FROM pg_stat_activity '
      . "WHERE backend_type = 'client backend' AND pid <> pg_backend_pid()", 'the load has ended');
replicate('TRUNCATE line; INSERT INTO line SELECT i, i, 10 FROM generate_series(1, 5) AS i; '
      . 'SELECT total(1)');
gives('SELECT total(1), total(2), total(3), total(4)', '10|10|10|10', 3, 'entries before promotion');
replicate('UPDATE line SET amount = 20 WHERE id = 2; '
      . "BEGIN; UPDATE line SET amount = 30 WHERE id = 3; PREPARE TRANSACTION 'p'");
$primary->stop('immediate');
$standby->promote;

gives('SELECT total(1), total(3), total(4)', '10|10|10', 0, 'entries of both origins outlive promotion');
gives('SELECT total(2)', 20, 1, 'but not a write of the old primary');
gives("COMMIT PREPARED 'p'; SELECT total(3)", 30, 1, 'nor one that it prepared');
gives('UPDATE line SET amount = 40 WHERE id = 4; SELECT total(4)', 40, 1, 'nor one of the new primary');
gives("SELECT memo_get('greeting')", 'goodbye', 0, 'values of memo_set are there');
gives('SELECT total(5)', 10, 1, 'a new call computes');
wait_for($standby,
    "SELECT count(*) = 1 FROM memo_entries WHERE calculation_name = 'total' AND resource_primary_key ~ '5'",
    'and a worker now writes its entry');

done_testing();
