#!/usr/bin/perl
# A crowd whose computation a write has overtaken does not fall back to computing one by one.
use strict;
use warnings;

use Ashmemo qw(computations new_cluster wait_for);
use IPC::Run;
use List::Util qw(uniq);
use PostgreSQL::Test::Utils qw(slurp_file);
use Test::More;

IPC::Run::run(['getconf', '_NPROCESSORS_ONLN'], '>', \my $processors);
plan skip_all => 'so many processors are not easily outnumbered' if $processors > 32;
my $crowd = $processors + 4;

my $node = new_cluster('main', conf => ['autovacuum = off', q{session_preload_libraries = 'ashmemo'}]);

# A computation stays at the gate for as long as the test has that table locked.
$node->safe_psql('postgres', q{
    CREATE TABLE votes AS SELECT 0 AS n;
    CREATE TABLE gate ();
    CREATE FUNCTION passed(name text) RETURNS integer STABLE LANGUAGE plpgsql AS $$
    BEGIN RAISE LOG 'computing %', name; RETURN (SELECT count(*) FROM gate); END $$;
    CREATE FUNCTION score() RETURNS integer STABLE LANGUAGE plpgsql AS $$
    BEGIN RETURN (SELECT n + passed('call') FROM votes); END $$;
    SELECT memo_watch('votes'), memo_watch('gate'), memo_wrap('score')});
my $gate = $node->background_psql('postgres');
my @callers;

# Start callers, and wait until all but the very first are waiting for that one.
sub arrive {
    my ($count, @commands) = @_;
    my @new = map { {} } 1 .. $count;

    for my $caller (@new) {
        $caller->{process} = IPC::Run::start(
            ['psql', '-XAtq', '-d', $node->connstr('postgres'), map { ('-c', $_) } @commands], '>', \$caller->{output});
    }
    push @callers, @new;
    wait_for($node, qq{
        SELECT count(*) FILTER (WHERE wait_event = 'relation') = 1 AND count(*) FILTER (WHERE wait_event = 'userlock') = $#callers
        FROM pg_stat_activity WHERE backend_type = 'client backend'}, scalar(@callers) . ' callers wait');
    return \@new;
}

sub vote {
    return $node->safe_psql('postgres', 'UPDATE votes SET n = n + 1');
}

# Open the gate, and return what each group of callers has got.
sub results {
    my (@groups) = @_;

    $gate->query_safe('COMMIT');
    $_->{process}->finish for splice @callers;
    return [map { join q{ }, uniq map { 0 + $_->{output} } @{$_} } @groups];
}

$gate->query_safe('BEGIN; LOCK gate');
my $early = arrive($crowd, 'SELECT score()');
vote();
my $late = arrive($crowd, 'SELECT score()');
is_deeply(results($early, $late), [0, 1], 'each call gets what its snapshot sees');

# The late ones' entry may take the place of the first before all early ones have looked.
cmp_ok(computations($node, 'call'), '<=', $crowd + 1, 'and the late ones share a computation');

# A statement in READ COMMITTED may as well have begun after its wait, if no catalog cache was dropped.
my $statement = q{/* memo */ SELECT n + passed('statement') FROM votes};
$gate->query_safe('BEGIN; LOCK gate');
my $first = arrive(1, $statement);
my @between = map { vote(); arrive(1, 'SET harness.keep_caches = on', $statement) } 1 .. $crowd;
is_deeply(results($first, @between), [1, (1 + $crowd) x $crowd], 'those who came between many writes see them all');
is(computations($node, 'statement'), 2, 'and share one computation');

vote();
$gate->query_safe('BEGIN; LOCK gate');
$first = arrive(1, $statement);
@between = map { vote(); arrive(1, 'BEGIN ISOLATION LEVEL REPEATABLE READ', $statement) } 1 .. $crowd;
is_deeply(results($first, @between), [2 + $crowd .. 2 + 2 * $crowd], 'in REPEATABLE READ each keeps its snapshot');

# The argument of EXECUTE was computed under the old snapshot, so the rest must be too.
my @execute = (q{PREPARE p AS /* memo */ SELECT n - $1 + passed('execute') FROM votes}, 'EXECUTE p(votes_now())');
$node->safe_psql('postgres', 'CREATE FUNCTION votes_now() RETURNS integer STABLE LANGUAGE sql RETURN (TABLE votes)');
$gate->query_safe('BEGIN; LOCK gate');
$first = arrive(1, @execute);
my $second = arrive(1, @execute);
vote();
$node->safe_psql('postgres', q{SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = 'relation'});
shift(@callers)->{process}->finish;
is_deeply(results($second), [0], 'a waiter that takes over keeps the snapshot of its arguments');

$gate->quit;
$node->stop;
done_testing();
