#!/usr/bin/perl
# What the cache tells: notifications, log events and the progress of warming.
use strict;
use warnings;

use Ashmemo qw(new_cluster);
use PostgreSQL::Test::Utils qw(slurp_file);
use Test::More;
use Time::HiRes qw(sleep);

my $node = new_cluster('main', conf => ['autovacuum = off', 'ashmemo.flush_interval = 100ms']);

sub sql { my ($query) = @_; return $node->safe_psql('postgres', $query); }

sql(q{
    CREATE TABLE stock AS SELECT 1 AS n;
    CREATE FUNCTION in_stock() RETURNS integer LANGUAGE plpgsql STABLE AS 'BEGIN RETURN n FROM stock; END';
    CREATE FUNCTION twice(n integer) RETURNS integer LANGUAGE plpgsql STABLE AS 'BEGIN RETURN 2 * n; END';
    CREATE ROLE stranger;
    SELECT memo_watch('stock'), memo_configure('side'), memo_configure('small', max_entries => 1)});

my $listener = $node->background_psql('postgres');
my %name_of;

sub observe {
    my ($name, $arguments) = @_;
    my $channel = $listener->query_safe("SELECT memo_observe($arguments)");

    $name_of{$channel} = $name;
    return $channel;
}

# What the listener has heard, once it has heard anything.
sub heard {
    for (1 .. 20 * $PostgreSQL::Test::Utils::timeout_default) {
        my $output = $listener->query_safe('SELECT');
        my @heard;

        push @heard, "$name_of{$1}:$2" while $output =~ /notification "(\w+)" with payload "(\w+)"/g;
        return join ' ', sort @heard if @heard;
        sleep 0.05;
    }
    return 'nothing';
}

my $channel = observe('key', q{key => 'k'});
is(observe('key', q{key => 'k'}), $channel, 'observing again gives the same channel');
observe('tag', q{tag => 't'});
observe('calculation', q{calculation => 'in_stock'});
observe('cache', q{cache => 'side'});

# Notifications come in the order of commits, so a stray one would show in the case after it.
for my $case (
    [q{SELECT memo_set('k', 1), memo_set('j', 1); SELECT memo_delete('j'); SELECT memo_delete('k')}, 'key:manual'],
    [q{SELECT memo_set('k', 1, '200 ms')}, 'key:expired'],
    [q{SET ROLE stranger; SELECT memo_set('k', 1); SELECT memo_delete('k'); RESET ROLE;
       SELECT memo_call(twice(1), tags => '{t}'); SELECT memo_invalidate_tag('t')}, 'tag:tag'],
    [q{SELECT memo_call(in_stock()); SELECT memo_flush(); UPDATE stock SET n = 2}, 'calculation:changed'],
    [q{SELECT memo_set('k', 1, cache => 'small'); SELECT memo_set('j', 1, cache => 'small')}, 'key:size'],
    [q{SELECT memo_set('k', 1, tags => '{t}', cache => 'side'); SELECT memo_clear('side')},
        'cache:cleared key:cleared tag:cleared'],
    [qq{SELECT memo_unobserve('$channel'); SELECT memo_set('k', 1, tags => '{t}'); SELECT memo_delete('k')}, 'tag:manual'])
{
    my ($action, $expected) = @{$case};

    sql($action);
    is(heard(), $expected, "the listener hears $expected");
}
$listener->quit;

sub logged {
    my ($query) = @_;
    my $offset = -s $node->logfile;

    sql($query);
    return join "\n", slurp_file($node->logfile, $offset) =~ /LOG: +(ashmemo (?:hit|miss|store|sweep): .*)/g;
}

my $on = 'SET ashmemo.log_events = on;';
my $where = 'cache=default calculation=twice';
is(logged('SELECT memo_call(twice(2)), memo_call(twice(2)), memo_sweep()'), '', 'events are not logged by default');
like(logged("$on SELECT memo_call(twice(3)); SELECT memo_call(twice(3))"),
    qr/\Aashmemo miss: $where\nashmemo store: $where duration=[\d.]+ms rows=1 bytes=\d+\nashmemo hit: $where\z/,
    'a miss, a store and a hit are logged');
like(logged("$on SELECT memo_page('SELECT generate_series(1, 7) AS n', '{n}', 2)"), qr/store: .* rows=7 /,
    'a store gives its rows');
sql(q{SELECT memo_call(twice(n), '1 min') FROM generate_series(11, 14) AS n; SELECT memo_flush()});
like(logged("$on SET ashmemo.clock_offset = '2 min'; SELECT memo_sweep()"),
    qr/sweep: kind=ttl expired=4 memory=[1-9]\d*\nashmemo sweep: kind=size evicted=0 /, 'a sweep gives its count and the memory');

my (undef, $warmed, $notices) = $node->psql('postgres', q{SELECT memo_warm('twice', 'SELECT generate_series(1, 10001)')});
is($warmed, 10001, 'a long warming ends');
like($notices, qr/NOTICE: +memo_warm: 10000 calls of twice done/, 'and reports its progress');

$node->stop;
done_testing();
