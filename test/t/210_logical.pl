#!/usr/bin/perl
# Logical replication: applied changes end a subscriber's entries, and no entry crosses over.
use strict;
use warnings;

use Ashmemo qw(log_has_no_error new_cluster runs wait_for);
use Test::More;

my $publisher = new_cluster('publisher', allows_streaming => 'logical',
    conf => ['autovacuum = off', 'logical_decoding_work_mem = 64kB', 'max_prepared_transactions = 2']);
my $subscriber = new_cluster('subscriber',
    conf => ['autovacuum = off', 'max_worker_processes = 16', 'max_prepared_transactions = 2',
        'wal_retrieve_retry_interval = 100ms']);

# The same statements give both sides the same OIDs, so their entries have like keys.
$_->safe_psql('postgres', <<'SQL') for $publisher, $subscriber;
CREATE TABLE line (id int PRIMARY KEY, customer int, amount int);
CREATE INDEX ON line (customer);
CREATE TABLE part (id int PRIMARY KEY) PARTITION BY RANGE (id);
CREATE TABLE part_1 PARTITION OF part FOR VALUES FROM (0) TO (100);
CREATE FUNCTION total(c int) RETURNS bigint STABLE LANGUAGE plpgsql AS $$
BEGIN RAISE NOTICE 'run'; RETURN (SELECT coalesce(sum(amount), 0) FROM line WHERE customer = c); END $$;
CREATE FUNCTION parts() RETURNS bigint STABLE LANGUAGE plpgsql AS $$
BEGIN RAISE NOTICE 'run'; RETURN (SELECT count(*) FROM part); END $$;
SELECT memo_wrap('total'), memo_wrap('parts');
SELECT memo_watch('line', '{customer}'), memo_watch('part');
SQL

sub replicate {
    my ($sql) = @_;

    $publisher->safe_psql('postgres', "$sql; SELECT memo_flush()");
    $publisher->wait_for_catchup('everything');
    return;
}

sub gives {
    my ($node, $sql, $value, $runs, $description) = @_;

    local $Test::Builder::Level = $Test::Builder::Level + 1;
    return is_deeply([runs($node, $sql)], [$value, $runs], $description);
}

$publisher->safe_psql('postgres', <<'SQL');
INSERT INTO line VALUES (1, 1, 10), (2, 2, 20);
SELECT total(1), total(2), total(77), memo_set('early', 'publisher'), memo_configure('theirs');
SELECT memo_flush();
CREATE PUBLICATION everything FOR ALL TABLES WITH (publish_via_partition_root);
SQL
$subscriber->safe_psql('postgres', "SELECT total(1), memo_set('early', 'subscriber')");
gives($subscriber, 'SELECT total(1)', 0, 0, 'a hit on the empty table');
my $salt = $subscriber->safe_psql('postgres', 'SELECT salt FROM ashmemo.installation');

my $subscribe = "CREATE SUBSCRIPTION everything CONNECTION '@{[ $publisher->connstr ]} dbname=postgres' "
  . 'PUBLICATION everything';
$subscriber->safe_psql('postgres', $subscribe);
wait_for($subscriber, "SELECT bool_and(srsubstate = 'r') FROM pg_subscription_rel", 'the tables are copied');
gives($subscriber, 'SELECT total(1)', 10, 1, 'the initial copy ends the entry');

# After an initial copy, two_phase would restart the apply worker, and the new one logs an error
# if it asks for the replication origin before the old one has let go. Without a copy it is on at once.
$subscriber->safe_psql('postgres',
    "DROP SUBSCRIPTION everything; $subscribe WITH (streaming, two_phase, copy_data = false)");
is($subscriber->safe_psql('postgres', 'SELECT subtwophasestate FROM pg_subscription'), 'e', 'two_phase is on');

my @changes = (
    ['INSERT', 'INSERT INTO line VALUES (3, 1, 5)', 'total(1)', 15],
    ['UPDATE', 'UPDATE line SET amount = 6 WHERE id = 3', 'total(1)', 16],
    ['a row that leaves', 'UPDATE line SET customer = 3 WHERE id = 3', 'total(1)', 10],
    ['a row that comes', 'UPDATE line SET customer = 1 WHERE id = 3', 'total(1)', 16],
    ['DELETE', 'DELETE FROM line WHERE id = 3', 'total(1)', 10],
    [   'a streamed transaction',
        'BEGIN; INSERT INTO line SELECT i, 1, 1 FROM generate_series(1001, 3000) AS i; '
          . 'SAVEPOINT s; DELETE FROM line WHERE id > 1000; ROLLBACK TO s; COMMIT',
        'total(1)', 2010],
    [   'two-phase commit',
        "BEGIN; DELETE FROM line WHERE id = 1; PREPARE TRANSACTION 'p'; COMMIT PREPARED 'p'",
        'total(1)', 2000],
    ['a row routed to a partition', 'INSERT INTO part VALUES (1)', 'parts()', 1],
    ['TRUNCATE of a partitioned table', 'TRUNCATE part', 'parts()', 0]);

for my $change (@changes) {
    my ($name, $sql, $call, $value) = @{$change};

    runs($subscriber, "SELECT $call, total(2);" x 2);
    is((runs($subscriber, "SELECT $call"))[1], 0, "$name: a hit before");
    replicate($sql);
    gives($subscriber, "SELECT $call, total(2)", "$value|20", 1, "$name ends only the entry that read it");
}
replicate('TRUNCATE line');
gives($subscriber, 'SELECT total(2)', 0, 1, 'TRUNCATE ends every entry');

# The publication has the extension's tables too.  Write to each of them in every way.
replicate(<<'SQL');
INSERT INTO line VALUES (9, 9, 90);
SELECT total(9), memo_set('late', 'publisher'), memo_set('early', 'again'), memo_flush();
SELECT total(9), memo_configure(ttl => '5 min'), memo_observe(tag => 't'), memo_delete('early');
SELECT memo_unwatch('part');
SQL
gives($publisher, 'SELECT total(9)', 90, 0, 'the publisher hits');
gives($subscriber, 'SELECT total(9)', 90, 1, 'the subscriber computes for itself');

my $log_rows = 'SELECT count(*) FROM ashmemo.changes';
my $before = $publisher->safe_psql('postgres', $log_rows);
replicate('SELECT memo_clear(); SELECT memo_sweep()');
cmp_ok($publisher->safe_psql('postgres', $log_rows), '<', $before, 'the publisher can prune its log');
gives($subscriber, 'SELECT total(9)', 90, 0, "clearing and pruning there leave the subscriber's entry");
is($subscriber->safe_psql('postgres', <<'SQL'), "subscriber|f|default 01:00:00|$salt|0|0",
SELECT memo_get('early'), memo_has('late'),
       (SELECT string_agg(cache || ' ' || ttl, ',') FROM memo_caches),
       (SELECT salt FROM ashmemo.installation), (SELECT count(*) FROM ashmemo.observers),
       (SELECT count(*) FROM ashmemo.entries WHERE ashmemo.entry_arguments(hash) ~ '77')
SQL
    'values, configuration, observers and entries do not cross over');

replicate('UPDATE line SET amount = 91');
gives($subscriber, 'SELECT total(9)', 91, 1, 'replication goes on after all that');
log_has_no_error($_) for $publisher, $subscriber;

done_testing();
