#!/usr/bin/perl
# Many callers of one key cause one computation, and a timeout strands none of them.
use strict;
use warnings;

use Ashmemo qw(computations new_cluster wait_for);
use IPC::Run;
use PostgreSQL::Test::Utils qw(append_to_file slurp_file);
use Test::More;

my $node = new_cluster('main', conf => ['max_connections = 110', 'autovacuum = off']);

# A computation stays at the gate for as long as the test holds it shut.
$node->safe_psql('postgres', q{
    CREATE FUNCTION slow(name text) RETURNS integer LANGUAGE plpgsql AS $$
    BEGIN
        RAISE LOG 'computing %', name;
        PERFORM pg_advisory_xact_lock_shared(1);
        RETURN 42;
    END $$;
    CREATE FUNCTION quick() RETURNS integer LANGUAGE plpgsql AS $$ BEGIN RAISE LOG 'computing quick'; RETURN 7; END $$;
    CREATE FUNCTION wrapped(name text) RETURNS integer LANGUAGE sql AS 'SELECT slow(name)';
    SELECT memo_wrap('wrapped')});
my $gate = $node->background_psql('postgres');

sub waiting {
    my ($at_gate, $behind) = @_;

    return qq{
        SELECT count(*) FILTER (WHERE wait_event = 'advisory') = $at_gate
           AND count(*) FILTER (WHERE wait_event = 'userlock') = $behind
        FROM pg_stat_activity WHERE backend_type = 'client backend'};
}

for my $case (
    ['call', 90, 112, q{memo_call(slow('call'))}],
    ['key', 10, 10, q{memo_get_or_set('key', slow('key'))}],
    ['wrapped', 10, 10, q{wrapped('wrapped')}],
    ['page', 10, 10, q{(SELECT (item -> 'slow')::integer FROM memo_page('SELECT slow(''page'')', '{slow}'))}])
{
    my ($name, $clients, $each, $expression) = @{$case};
    my $calls = $clients * $each;
    my $script = $node->basedir . "/$name.sql";
    my ($output, $errors);

    # Any other value than 42 divides by zero.
    append_to_file($script, "SELECT 1 / ($expression IS NOT DISTINCT FROM 42)::integer");
    $gate->query_safe('SELECT pg_advisory_lock(1)');
    my $pgbench = IPC::Run::start(['pgbench', '-n', '-c', $clients, '-t', $each, '-f', $script, $node->connstr('postgres')],
        '>', \$output, '2>', \$errors);
    wait_for($node, waiting(1, $clients - 1), "$name: one of $clients connections computes, and the others wait");
    $gate->query_safe('SELECT pg_advisory_unlock(1)');
    ok($pgbench->finish, "$name: all get the value") or diag($errors);
    like($output, qr{processed: $calls/$calls}, "$name: in $calls calls");
    is(computations($node, $name), 1, "$name: which ran it once");
}

sub start_caller {
    my ($expression) = @_;
    my $caller = {};

    $caller->{process} = IPC::Run::start(['psql', '-XAtq', '-d', $node->connstr('postgres'), '-c', "SELECT $expression"],
        '>', \$caller->{output}, '2>', \$caller->{errors});
    return $caller;
}

# The gate stays shut, so each caller in turn takes over and runs out of time.
$node->safe_psql('postgres', q{SELECT memo_configure('hasty', timeout => '500 ms')});
$gate->query_safe('SELECT pg_advisory_lock(1)');
for my $caller (map { start_caller(q{memo_get_or_set('k', slow('stuck'), cache => 'hasty')}) } 1 .. 3) {
    $caller->{process}->finish;
    like($caller->{errors}, qr/canceling computation of slow due to timeout/, 'a stuck computation is cancelled');
}

$node->safe_psql('postgres', q{SELECT memo_configure('hasty', timeout => '5 s')});
my $first = start_caller(q{memo_get_or_set('k', slow('first'), cache => 'hasty')});
wait_for($node, waiting(1, 0), 'one caller is stuck');
my @waiters = map { start_caller(q{memo_get_or_set('k', quick(), cache => 'hasty')}) } 1 .. 3;
wait_for($node, waiting(1, 3), 'and three wait for it');
$_->{process}->finish for $first, @waiters;
like($first->{errors}, qr/due to timeout/, 'the timeout reaches the one that computed');
is_deeply([map { $_->{output} } @waiters], [("7\n") x 3], 'its waiters get a value');
is(computations($node, 'quick'), 1, 'which one of them computed');
is($node->safe_psql('postgres', 'SELECT sum(pending) FROM memo_stats'), 0, 'nothing stays pending');

$gate->quit;
$node->stop;
done_testing();
