#!/usr/bin/perl
# Totals on a standby, across a crash, and under concurrent writers.
use strict;
use warnings;

use Ashmemo qw(new_cluster log_has_no_error);
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;
use Test::More;

my $primary = new_cluster('primary', allows_streaming => 1,
    conf => ['autovacuum = off', 'max_standby_streaming_delay = -1']);

$primary->safe_psql('postgres', <<'SQL');
CREATE TABLE shop AS SELECT i AS id, i % 3 AS region FROM generate_series(0, 9) AS i;
CREATE TABLE sale AS SELECT i AS id, i % 10 AS shop, i AS n FROM generate_series(1, 40000) AS i;
CREATE INDEX ON sale (id);
ANALYZE;
CREATE VIEW plain AS
    SELECT region, count(*), sum(n), avg(n), max(n) FROM sale JOIN shop ON shop.id = shop GROUP BY 1;
CREATE VIEW totals AS TABLE plain;
SELECT memo_wrap('totals'), memo_watch('sale', '{shop, n}'), memo_watch('shop', '{id, region}');

CREATE FUNCTION read() RETURNS text STABLE LANGUAGE plpgsql AS $$
DECLARE
    before record;
    cached text;
BEGIN
    SELECT coalesce(sum(hits), 0) AS hits, coalesce(sum(refreshes), 0) AS refreshes INTO before FROM memo_stats;
    SELECT string_agg(t::text, ' ' ORDER BY region) INTO cached FROM totals AS t;
    IF cached IS DISTINCT FROM (SELECT string_agg(p::text, ' ' ORDER BY region) FROM plain AS p) THEN
        RAISE 'wrong totals: %', cached;
    END IF;
    RETURN (SELECT CASE WHEN sum(refreshes) > before.refreshes THEN 'refreshed'
                        WHEN sum(hits) > before.hits THEN 'hit' ELSE 'computed' END FROM memo_stats);
END $$;
SQL

$primary->backup('base');
my $standby = PostgreSQL::Test::Cluster->new('standby');
$standby->init_from_backup($primary, 'base', has_streaming => 1);
$standby->start;

sub replicate {
    my ($sql) = @_;

    $primary->safe_psql('postgres', $sql);
    $primary->wait_for_catchup($standby, 'replay', $primary->lsn('insert'));
    return;
}

# How a read came about.  It fails unless it equals the plain view.
sub reads {
    my ($node, $how, $description) = @_;

    local $Test::Builder::Level = $Test::Builder::Level + 1;
    return is($node->safe_psql('postgres', 'SELECT read()'), $how, $description);
}

reads($primary, 'computed', 'the primary computes');
replicate('SELECT memo_flush()');
reads($standby, 'hit', 'the standby has its entry');
replicate('INSERT INTO sale VALUES (0, 1, 50000)');
reads($standby, 'refreshed', 'and goes on from it');
reads($standby, 'hit', 'and keeps the result');
replicate('DELETE FROM sale WHERE id = 0');
reads($standby, 'refreshed', 'after the loss of a maximum');
replicate('INSERT INTO shop VALUES (10, 7); INSERT INTO sale VALUES (0, 10, 1)');
reads($standby, 'refreshed', 'after changes to both tables');

replicate('BEGIN; CREATE TEMP TABLE kept AS TABLE shop; TRUNCATE shop; INSERT INTO shop TABLE kept; COMMIT');
reads($standby, 'computed', 'after TRUNCATE it computes');
replicate('UPDATE sale SET n = 0 WHERE id = 5');
reads($standby, 'refreshed', 'and goes on from an entry of its own');

# An index lacks the rows that only a standby's snapshot still sees.
replicate(<<'SQL');
CREATE TABLE stock AS SELECT i AS id, 1 AS n FROM generate_series(1, 5000) AS i;
SELECT memo_view('few', 'SELECT count(*), sum(n) FROM stock WHERE id < 4'), memo_watch('stock', '{id, n}');
SELECT memo_view('idle', 'SELECT CASE WHEN 1 = 0 THEN sum(1 / (n - 1)) ELSE 7 END AS n FROM stock');
ANALYZE stock;
SQL
my $old = $standby->background_psql('postgres');
$old->query_safe('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
replicate('DELETE FROM stock WHERE id = 2');
replicate('CREATE INDEX ON stock (id)');
is($old->query_safe('TABLE few'), '2|2', 'the server itself misses a row under an old snapshot');
$old->quit;
is($standby->safe_psql('postgres', 'TABLE few'), '2|2', '... which is not taken from the totals a second time');

is($standby->safe_psql('postgres', 'TABLE idle'), 7, 'an aggregate that the planner drops raises no error');

reads($primary, 'computed', 'the primary computes again');
$primary->safe_psql('postgres', 'SELECT memo_flush(); INSERT INTO sale VALUES (0, 1, 1)');
$primary->stop('immediate');
$primary->start;
reads($primary, 'refreshed', 'the groups and the changes outlive a crash');

my $refreshes = 'SELECT sum(refreshes) FROM memo_stats';
my $before = $primary->safe_psql('postgres', $refreshes);
$primary->pgbench(
    '--no-vacuum --client=4 --transactions=100', 0, [qr{processed: 400/400}], [qr{^$}],
    'reads beside writers are exact',
    {
        'totals_write@6' => <<'SQL',
\set id random(1, 39000)
BEGIN;
UPDATE sale SET n = :id % 1000, shop = :id % 7 WHERE id = :id;
INSERT INTO sale VALUES (-1, :id % 10, :id);
COMMIT;
SQL
        'totals_move@1' => "\\set id random(0, 9)\nUPDATE shop SET region = (region + 1) % 4 WHERE id = :id;\n",
        'totals_read@2' => "SELECT read();\n"
    });
cmp_ok($primary->safe_psql('postgres', $refreshes) - $before, '>', 10, 'and are brought up to date');

replicate('SELECT');
$standby->safe_psql('postgres', 'SELECT read()');
replicate('INSERT INTO sale VALUES (0, 2, 2)');
$standby->promote;
isnt($standby->safe_psql('postgres', 'SELECT read()'), 'hit', 'a promoted standby sees the last write');

log_has_no_error($_) for $primary, $standby;
done_testing();
