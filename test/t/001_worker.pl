#!/usr/bin/perl
# What the worker does unasked: writing behind, sweeping and evicting, in each database.
use strict;
use warnings;

use Ashmemo qw(new_cluster runs wait_for);
use Test::More;

my $node = new_cluster('main', conf => ["shared_preload_libraries = ''", 'ashmemo.flush_interval = 100ms']);
my $launchers = q{SELECT count(*) FROM pg_stat_activity WHERE backend_type = 'ashmemo launcher'};
my $twice = q{
    CREATE FUNCTION twice(n integer) RETURNS integer LANGUAGE plpgsql STABLE
    AS $$ BEGIN RAISE NOTICE 'run'; RETURN 2 * n; END $$};

sub sql { my ($query, $database) = @_; return $node->safe_psql($database // 'postgres', $query); }

sub configure {
    my (@settings) = @_;

    $node->append_conf('postgresql.conf', join "\n", @settings);
    $node->restart;
    return;
}

# Call twice() for each number in turn, and return how often it ran.
sub call {
    my ($cache, @numbers) = @_;
    my $list = join ',', @numbers;

    return (runs($node, "SELECT memo_call(twice(n), cache => '$cache') FROM unnest(ARRAY[$list]) AS n"))[1];
}

sub holds {
    my ($cache, $numbers, $description) = @_;
    my $list = join ',', @{$numbers};

    return wait_for($node, qq{
        SELECT array_agg(n::integer ORDER BY n::integer) = '{$list}'
        FROM ashmemo.entries, ashmemo.entry_arguments(hash) AS n WHERE cache = '$cache'}, $description);
}

sql($twice);
$node->restart;
is(sql($launchers), 0, 'without preloading, nothing runs before the first use');
is(call('default', 1), 1, 'the first call computes');
wait_for($node, "SELECT ($launchers) = 1", 'and starts the launcher');
holds('default', [1], 'the worker writes the entry');
is(call('default', 1, 1, 1), 0, 'another connection hits');
wait_for($node, 'SELECT access_count = 3 AND accessed_at > inserted_at FROM memo_entries', 'the worker writes the touches');

$node->restart;
is(call('default', 1), 0, 'the entry hits after a restart');
wait_for($node, 'SELECT access_count = 4 FROM memo_entries', 'and its count goes on');

# Both orders get the same calls.  The size sweep is an hour away, so it is the flush that evicts.
for my $case (['fifo', 1, [3 .. 21]], ['lru', 3, [1, 2, 5 .. 21]]) {
    my ($order, $victim, $kept) = @{$case};

    sql("SELECT memo_configure('$order', max_entries => 20, eviction => '$order')");
    call($order, 1 .. 20);
    holds($order, [1 .. 20], "$order: a cache at its limit keeps all");
    call($order, 2, 1, 21);
    holds($order, $kept, "$order: one more, and the oldest tenth goes");
    is(call($order, 21), 0, "$order: a kept entry hits");
    is(call($order, $victim), 1, "$order: an evicted one has left memory too");
}

sql(q{SELECT memo_configure('bytes')});
call('bytes', 1 .. 10);
holds('bytes', [1 .. 10], 'ten entries of one size');
sql(q{SELECT memo_configure('bytes', max_bytes => 10 * max(bytes), min_bytes => 4 * max(bytes))
      FROM ashmemo.entries WHERE cache = 'bytes'});
call('bytes', 11);
holds('bytes', [8 .. 11], 'over max_bytes, the worker evicts down to min_bytes');

my @databases = map {"db$_"} 1 .. 3;
for my $database (@databases) {
    sql("CREATE DATABASE $database");
    sql("CREATE EXTENSION ashmemo; $twice", $database);
    is((runs($node, q{SELECT memo_call(twice(1), '3 hours'), memo_call(twice(2), '5 hours')}, $database))[1], 2,
        "$database shares no entry with the others");
}
wait_for($node, 'SELECT count(*) = 2 FROM ashmemo.entries', "the worker writes in $_", $_) for @databases;

# on_evict shows which transaction removes which row.
sql(q{
    SELECT memo_configure('batches');
    SELECT memo_call(twice(n), '3 hours', cache => 'batches') FROM generate_series(1, 25) AS n;
    SELECT memo_flush();
    CREATE TABLE gone (xid xid8, reason text);
    CREATE FUNCTION note(reason text) RETURNS void LANGUAGE sql
    AS 'INSERT INTO gone VALUES (pg_current_xact_id(), reason)';
    SET ashmemo.clock_offset = '2 hours';
    SELECT memo_sweep();
    SELECT memo_configure('batches', on_evict => 'note')});

configure(
    "shared_preload_libraries = 'ashmemo'", "ashmemo.clock_offset = '4 hours'",
    'ashmemo.ttl_sweep_interval = 200ms', 'ashmemo.sweep_batch = 10');
wait_for($node, "SELECT ($launchers) = 1", 'when preloaded, the launcher starts at boot');
wait_for($node, q{SELECT array_agg(ashmemo.entry_arguments(hash)) = '{2}' FROM ashmemo.entries},
    "the expired entry is swept in $_, where nothing was called", $_) for @databases;
wait_for($node, 'SELECT count(*) = 0 FROM ashmemo.entries', 'and so are many');
is(sql(q{SELECT count(*) FROM gone WHERE reason = 'expired' GROUP BY xid ORDER BY xid}), "10\n10\n5",
    'in transactions of ashmemo.sweep_batch rows');

# No flush learns of a limit that is lowered behind memo_configure's back.
call('default', 1 .. 5);
holds('default', [1 .. 5], 'five entries');
sql(q{UPDATE ashmemo.caches SET max_entries = 2 WHERE name = 'default'});
configure('ashmemo.size_sweep_interval = 200ms');
holds('default', [4, 5], 'a cache that is over its limit at boot is cut');

$node->stop;
done_testing();
