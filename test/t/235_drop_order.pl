#!/usr/bin/perl
# DROP EXTENSION waits for a worker before it locks any table, so the two cannot deadlock.
use strict;
use warnings;

use Ashmemo qw(new_cluster);
use PostgreSQL::Test::Utils;
use Test::More;

my $node = new_cluster('server', conf => ['autovacuum = off', 'ashmemo.ttl_sweep_interval = 10ms']);
my ($holder, $dropper) = map { $node->background_psql('postgres') } 1 .. 2;

sub blocked_process {
    my ($type) = @_;
    my $blocked = "FROM pg_stat_activity WHERE backend_type = '$type' AND wait_event_type = 'Lock'";
    my $pid;

    while (!$pid) {
        $node->poll_query_until('postgres', "SELECT count(*) > 0 $blocked") or die "no $type waits for a lock";
        $pid = $node->safe_psql('postgres', "SELECT pid $blocked");
    }
    return $pid;
}

# Stop a worker in the middle of a transaction, where its lock timeout cannot end it.
$node->safe_psql('postgres', "SELECT memo_set('k', 1)");
$holder->query_safe('BEGIN; LOCK ashmemo.changes');
my $worker = blocked_process('ashmemo worker');
kill 'STOP', $worker;
$dropper->query_until(qr/sent/, "\\echo sent\nDROP EXTENSION ashmemo;\n");
blocked_process('client backend');

is($node->safe_psql('postgres', <<'SQL'), 'object', 'the DROP waits for the extension, and has no table');
SELECT string_agg(locktype, ' ') FROM pg_locks JOIN pg_stat_activity USING (pid)
WHERE mode = 'AccessExclusiveLock' AND query LIKE 'DROP%'
SQL

$holder->query_safe('COMMIT');
kill 'CONT', $worker;
is($dropper->query_safe("SELECT count(*) FROM pg_extension WHERE extname = 'ashmemo'"), 0, 'and then succeeds');
unlike(slurp_file($node->logfile), qr/deadlock detected/, 'nor was a worker the victim of a deadlock');

$_->quit for $holder, $dropper;
done_testing();
