#!/usr/bin/perl
# When shared memory is full, entries that hit stay there, and new ones still get their chance.
use strict;
use warnings;

use Ashmemo qw(new_cluster);
use Test::More;

# Nothing reaches the table, so that what leaves memory is a miss.
my $node = new_cluster('main', conf => ['ashmemo.memory = 8MB', 'ashmemo.flush_interval = 1h', 'autovacuum = off']);
$node->safe_psql('postgres', q{
    CREATE FUNCTION padded(n integer) RETURNS text LANGUAGE plpgsql STABLE
    AS 'BEGIN RETURN lpad(n::text, 3000); END'});
my $lock = $node->background_psql('postgres');
$lock->query_safe('BEGIN; LOCK ashmemo.entries');

# Make calls with results of 3 kB at some minute of the clock, and return how many of them hit.
sub hits {
    my ($minute, $first, $count) = @_;

    return $node->safe_psql('postgres', qq{
        SET ashmemo.clock_offset = '$minute min';
        DO \$\$ BEGIN
            PERFORM memo_reset_stats();
            PERFORM memo_call(padded(n)) FROM generate_series($first, $first + $count - 1) AS n;
        END \$\$;
        SELECT sum(hits) FROM memo_stats});
}

is(hits(0, 0, 500), 0, 'entries for a quarter of the memory');
is(hits(0, 0, 500), 500, 'all hit');
is(hits(5, 1000, 6000), 0, 'one-off calls fill the memory three times over');
is(hits(10, 0, 500), 500, 'and push out none of them');
cmp_ok($node->safe_psql('postgres', 'SELECT memo_memory_used()'), '<=', 6 * 1024 * 1024, 'nor pass the budget');

is_deeply([map { hits(20, $_, 300) + hits(20, $_, 300) } 10_000, 11_000], [300, 300],
    'new entries stay long enough for their first hit');
is_deeply([map { hits(30, $_, 300) + hits(30, $_, 300) } 12_000, 13_000], [300, 300], 'also among many that hit');
hits(40, 14_000, 300);
cmp_ok(hits(40, 0, 100), '<', 100, 'of which the longest unused give way');
is(hits(40, 13_000, 300), 300, 'and not the latest');

$lock->quit;
$node->stop;

# A miss looks in the table only while that may have entries which memory lacks.
$node = new_cluster('tiers', conf => ['ashmemo.memory = 8MB', 'autovacuum = off']);
$node->safe_psql('postgres', q{
    CREATE FUNCTION padded(n integer) RETURNS text LANGUAGE plpgsql STABLE
    AS 'BEGIN RETURN lpad(n::text, 3000); END';
    SELECT memo_configure('default', ttl => '1 hour')});

sub miss_looks_in_table {
    my ($minute) = @_;

    return $node->safe_psql('postgres', qq{
        SET ashmemo.clock_offset = '$minute min';
        SELECT memo_flush() \\gset
        BEGIN;
        SELECT memo_call(padded(-1 - $minute)) \\gset
        SELECT count(*) FROM pg_locks WHERE relation = 'ashmemo.entries'::regclass AND pid = pg_backend_pid()});
}

is(miss_looks_in_table(0), 0, 'a miss spares the table while memory has all');
hits(0, 0, 100);
$node->safe_psql('postgres', 'SELECT memo_flush()');
$node->restart;
is(miss_looks_in_table(1), 1, 'but not after a restart');
is(hits(1, 0, 100), 100, '... whose entries hit');
is(miss_looks_in_table(70), 0, '... until those have expired');
for my $first (map { 1000 * $_ } 1 .. 6) {
    hits(70, $first, 1000);
    $node->safe_psql('postgres', 'SELECT memo_flush()');
}
is(miss_looks_in_table(71), 1, 'nor once entries have left memory');
is(hits(71, 1000, 1000), 1000, '... which hit');
is(miss_looks_in_table(140), 0, '... until those have expired');

$node->stop;
done_testing();
