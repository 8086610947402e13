#!/usr/bin/perl
# Records are found by the signposts to their pages, whatever becomes of the one who posted them.
use strict;
use warnings;

use Ashmemo qw(log_has_no_error new_cluster runs);
use Test::More;

my $node = new_cluster('server', conf => ['autovacuum = off', 'max_prepared_transactions = 2']);

$node->safe_psql('postgres', <<'SQL');
CREATE TABLE t AS SELECT k, 0 AS n FROM generate_series(1, 3) AS k;
CREATE FUNCTION total(x int) RETURNS bigint STABLE LANGUAGE plpgsql AS $$
BEGIN RAISE NOTICE 'run'; RETURN (SELECT sum(n) FROM t WHERE k BETWEEN x AND x); END $$;
SELECT memo_wrap('total'), memo_watch('t', '{k, n}');
CREATE PROCEDURE noise(transactions int) LANGUAGE plpgsql AS $$ BEGIN
    FOR i IN 1..transactions LOOP UPDATE t SET n = n + 1 WHERE k = 3; COMMIT; END LOOP; END $$;
CREATE PROCEDURE begin_run() LANGUAGE plpgsql AS $$ BEGIN
    WHILE txid_current() % 128 <> 127 LOOP COMMIT; END LOOP; END $$;
SQL

my $written = 0;
my $write = 'UPDATE t SET n = n + 1 WHERE k = 1';

# The SQL comes at the start of a run of xids, which has no signpost yet.
sub write_is_seen {
    my ($sql, $when) = @_;

    runs($node, 'SELECT total(1), total(2)');
    is_deeply([runs($node, 'SELECT total(1), total(2)')], ["$written|0", 0], 'both hit');
    $node->safe_psql('postgres', "CALL begin_run(); $sql; $write");
    $written++;
    return is_deeply([runs($node, 'SELECT total(1), total(2)')], ["$written|0", 1], "one ends $when");
}

write_is_seen('CALL noise(3)', 'behind the signpost of another');
write_is_seen('CALL noise(127)', 'by the last xid of a run');
write_is_seen(q{BEGIN; UPDATE t SET n = 1 WHERE k = 2; PREPARE TRANSACTION 'a'; ROLLBACK PREPARED 'a'},
    'after a signpost that was prepared and rolled back');
write_is_seen(q{BEGIN; UPDATE t SET n = 9 WHERE k = 3; PREPARE TRANSACTION 'a'}, 'after one that is still prepared');
$node->safe_psql('postgres', q{COMMIT PREPARED 'a'});
write_is_seen(q{BEGIN; SAVEPOINT s; SELECT memo_unwatch('t'); ROLLBACK TO s; COMMIT},
    'after one that a savepoint took back');

$node->safe_psql('postgres', 'CALL noise(1000)');
is($node->safe_psql('postgres', 'SELECT count(page) * 20 < count(*) FROM ashmemo.changed_rows'),
    't', 'few rows are signposts');

# Pruning moves the horizon into the run, and vacuum shortens the file.
write_is_seen('CALL noise(3); SELECT memo_sweep(); VACUUM (TRUNCATE) ashmemo.changed_rows', 'after pruning');

# The write is on a late page, which the rewrite does away with.
$node->safe_psql('postgres', 'CALL noise(1000); SELECT memo_sweep()');
my $old = $node->background_psql('postgres');
$old->query_safe('SET client_min_messages = warning');
$node->safe_psql('postgres', 'VACUUM ashmemo.changed_rows; CALL noise(1000); SELECT memo_sweep()');
$old->query_safe('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
$node->safe_psql('postgres', "$write; VACUUM FULL ashmemo.changed_rows");
runs($node, 'SELECT total(1)');
is_deeply([runs($node, 'SELECT total(1)')], [$written + 1, 0], 'an entry from after a rewrite of the log hits');
is($old->query_safe('SELECT total(1)'), $written, 'but not for a snapshot from before');

# Nor if the entry is made by the transaction that gives the log its new file.
$old->query_safe('COMMIT; BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
$node->safe_psql('postgres', "$write; BEGIN; TRUNCATE ashmemo.changed_rows; SELECT total(1); COMMIT");
is_deeply([runs($node, 'SELECT total(1)')], [$written + 2, 0], 'an entry from after TRUNCATE of the log hits');
is($old->query_safe('SELECT total(1)'), $written + 1, 'but not for a snapshot from before');
$old->quit;

log_has_no_error($node);
done_testing();
