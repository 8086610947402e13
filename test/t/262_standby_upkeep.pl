#!/usr/bin/perl
# Starting and ending a watch on the primary cancels no query on a standby, and nor does upkeep.
use strict;
use warnings;

use Ashmemo qw(log_has_no_error new_cluster vacuum wait_for);
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;
use Test::More;

my $primary = new_cluster('primary', allows_streaming => 1,
    conf => ['autovacuum = off', 'max_standby_streaming_delay = 0']);
$primary->safe_psql('postgres', q{
    CREATE TABLE t AS SELECT 1 AS k, 1 AS n;
    CREATE FUNCTION total(x int) RETURNS bigint STABLE LANGUAGE plpgsql
    AS 'BEGIN RETURN (SELECT sum(n) FROM t WHERE k = x); END'});
vacuum($primary);
$primary->backup('backup');
my $standby = PostgreSQL::Test::Cluster->new('standby');
$standby->init_from_backup($primary, 'backup', has_streaming => 1);
$standby->start;

# It holds the table's lock, which replay would take from it at once.
my $reader = $standby->background_psql('postgres');
$reader->query_safe('BEGIN; TABLE t');

sub survives {
    my ($sql, $watches, $description) = @_;

    $primary->safe_psql('postgres', $sql);
    wait_for($primary, "SELECT count(*) = $watches FROM pg_trigger WHERE tgrelid = 't'::regclass", $description);
    $primary->wait_for_catchup($standby);
    return is($reader->query_safe('SELECT memo_call(total(1)) = total(1)'), 't', 'and the reader goes on');
}

survives(q{SELECT memo_watch('t', '{k}')}, 2, 'a watch starts by hand');
survives(q{SELECT memo_unwatch('t')}, 0, 'it ends by hand');
survives('SELECT memo_call(total(1))', 2, 'one starts by itself');
survives('SELECT memo_call(total(1)), memo_flush(); UPDATE t SET n = 2; SELECT memo_sweep()', 2, 'the log is pruned');
survives(q{ALTER DATABASE postgres SET ashmemo.watch_idle_timeout = 0; SET ashmemo.watch_idle_timeout = 0;
    SELECT memo_clear(); SELECT memo_sweep(); SELECT memo_sweep()}, 0, 'it ends for idleness');
survives('VACUUM ashmemo.entries, ashmemo.changes, ashmemo.changed_rows, ashmemo.watches', 0, 'our tables are vacuumed');
$reader->query_safe('COMMIT');

# A snapshot is cancelled by the removal of any dead row, so hits on the primary must leave none.
my $accesses = 'SELECT access_count FROM memo_entries';
$primary->safe_psql('postgres', q{
    LOAD 'ashmemo';
    ALTER DATABASE postgres RESET ashmemo.watch_idle_timeout;
    ALTER SYSTEM SET ashmemo.ttl_sweep_interval = '50ms';
    ALTER SYSTEM SET ashmemo.log_events = on;
    SELECT memo_call(total(1)) FROM generate_series(1, 3);
    SELECT memo_sweep();
    SELECT memo_sweep();
    SELECT pg_reload_conf()});
vacuum($primary);
my $before = $primary->safe_psql('postgres', $accesses);
$primary->wait_for_catchup($standby);
$reader->query_safe('BEGIN ISOLATION LEVEL REPEATABLE READ; TABLE t');
for (1 .. 3) {
    $primary->safe_psql('postgres', 'SELECT memo_call(total(1))');
    $primary->wait_for_log(qr/kind=ttl.*kind=ttl/s, -s $primary->logfile);
}
survives('VACUUM ashmemo.entries, ashmemo.changes, ashmemo.changed_rows, ashmemo.watches; SELECT txid_current()',
    2, 'the primary has hits, sweeps and a vacuum');

$standby->safe_psql('postgres', 'ALTER SYSTEM SET hot_standby_feedback = on; SELECT pg_reload_conf()');
wait_for($primary, "SELECT ($accesses) = $before + 3", 'the hits are written once the standby gives feedback');

$reader->quit;
log_has_no_error($standby);
$_->stop for $standby, $primary;
done_testing();
