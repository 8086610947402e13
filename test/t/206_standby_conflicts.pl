#!/usr/bin/perl
# A conflict with recovery cancels a cached call as it does a plain one, rather than end its connection.
use strict;
use warnings;

use Ashmemo qw(new_cluster vacuum wait_for);
use IPC::Run;
use PostgreSQL::Test::Cluster;
use Test::More;

my $primary = new_cluster('primary', allows_streaming => 1,
    conf => ['autovacuum = off', 'max_standby_streaming_delay = 0']);
$primary->safe_psql('postgres', q{
    CREATE TABLE held (n integer);
    CREATE TABLE pruned AS SELECT 1 AS n;
    CREATE FUNCTION gated(integer) RETURNS integer LANGUAGE plpgsql
    AS 'BEGIN PERFORM pg_advisory_xact_lock_shared(1); RETURN $1; END'});
$primary->backup('backup');
my $standby = PostgreSQL::Test::Cluster->new('standby');
$standby->init_from_backup($primary, 'backup', has_streaming => 1);
$standby->start;

# Send statements one by one, and go on once the connection is in the state that is described.
sub start_session {
    my ($name, $state, @statements) = @_;
    my $session = {};

    $session->{process} = IPC::Run::start(
        ['psql', '-XAtq', '-d', $standby->connstr('postgres') . " application_name=$name",
            map { ('-c', $_) } q{LOAD 'ashmemo'}, @statements],
        '>', \$session->{output}, '2>', \$session->{errors});
    wait_for($standby, "SELECT $state FROM pg_stat_activity WHERE application_name = '$name'", "$name: $state");
    return $session;
}

# Replay repeats its signal, which can end any connection later on.  So the first message is what counts.
sub is_cancelled {
    my ($session, $description) = @_;

    $session->{process}->finish;
    return like($session->{errors}, qr/\AERROR: +canceling statement due to conflict with recovery/, $description);
}

my $gate = $standby->background_psql('postgres');

$gate->query_safe('SELECT pg_advisory_lock(1)');
my $pilot = start_session('pilot', q{wait_event = 'advisory'}, 'SELECT memo_call(gated(1))');
my $holder = start_session('holder', q{wait_event = 'userlock'},
    'BEGIN', 'TABLE held', 'SELECT memo_call(gated(1))');
$primary->safe_psql('postgres', 'TRUNCATE held');
is_cancelled($holder, 'a waiter whose lock replay needs is cancelled');

my $queued = start_session('queued', 'cardinality(pg_blocking_pids(pid)) > 0',
    'SELECT memo_call(gated(1))');
$primary->safe_psql('postgres', 'DELETE FROM pruned');
vacuum($primary, 'pruned');
is_cancelled($queued, 'so is one in the queue, whose snapshot is in the way');
$pilot->{process}->finish;
$gate->quit;

# This spends most of its time reading a cached page, which it does in a subtransaction.
my $page = q{memo_page('SELECT n, repeat(''x'', 20) FROM generate_series(1, 1000) AS n', '{n}', 1000)};
for my $round (1 .. 3) {
    $primary->wait_for_catchup($standby);
    $standby->safe_psql('postgres', 'SELECT memo_reset_stats()');
    my $reader = start_session("reader_$round", '(SELECT sum(hits) > 0 FROM memo_stats)',
        'BEGIN', 'TABLE held', "DO \$\$ BEGIN LOOP PERFORM FROM $page LIMIT 1; END LOOP; END \$\$");
    $primary->safe_psql('postgres', 'TRUNCATE held');
    is_cancelled($reader, 'so is a reader of cached pages');
}

$standby->stop;
$primary->stop;
done_testing();
