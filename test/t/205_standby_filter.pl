#!/usr/bin/perl
# A standby learns of changes from the WAL, and probes the log only where it could not follow that.
use strict;
use warnings;

use Ashmemo qw(new_cluster);
use PostgreSQL::Test::Cluster;
use Test::More;

my $CUSTOMERS = 200;
my $primary = new_cluster('primary', allows_streaming => 1,
    conf => ['autovacuum = off', 'max_standby_streaming_delay = -1', 'max_prepared_transactions = 2',
        'wal_keep_size = 128MB', 'allow_in_place_tablespaces = on']);

$primary->safe_psql('postgres', <<"SQL");
CREATE TABLE line AS SELECT i AS customer, 1 AS amount FROM generate_series(0, $CUSTOMERS) AS i;
CREATE TABLE noise (n int);
CREATE FUNCTION total(c int) RETURNS bigint STABLE LANGUAGE plpgsql AS
'BEGIN RETURN (SELECT sum(amount) FROM line WHERE customer = c); END';
SELECT memo_wrap('total'), memo_watch('line', '{customer}');

CREATE FUNCTION misses() RETURNS numeric LANGUAGE sql RETURN (SELECT coalesce(sum(misses), 0) FROM memo_stats);
CREATE FUNCTION probes() RETURNS bigint LANGUAGE sql
RETURN pg_stat_get_xact_numscans('ashmemo.changes_key_xid'::regclass)
     + pg_stat_get_xact_numscans('ashmemo.changed_rows_relation_xid'::regclass);
CREATE FUNCTION call_all(OUT wrong bigint, OUT misses bigint, OUT probes bigint) LANGUAGE plpgsql AS \$\$
BEGIN
    SELECT misses(), probes() INTO misses, probes;
    SELECT count(*) INTO wrong FROM line WHERE CASE WHEN customer > 0 THEN total(customer) <> amount END;
    SELECT misses() - misses, probes() - probes INTO misses, probes;
END \$\$;
SQL

$primary->backup('base');
my $standby = PostgreSQL::Test::Cluster->new('standby');
$standby->init_from_backup($primary, 'base', has_streaming => 1);
$standby->start;
my $reader = $standby->background_psql('postgres');

# A last commit has all WAL sent at once, also what a command logs after its own commit.
sub catch_up {
    $primary->safe_psql('postgres', 'INSERT INTO noise VALUES (0)');
    $primary->wait_for_catchup($standby, 'replay', $primary->lsn('flush'));
    return;
}

# Run SQL on the primary and then every call on the standby. Returns wrong values, misses and probes.
sub calls_after {
    my ($sql) = @_;

    $primary->safe_psql('postgres', $sql);
    catch_up();
    return split /\|/, $reader->query_safe('SELECT * FROM call_all()');
}

my $write = 'UPDATE line SET amount = amount + 1 WHERE customer = 7';
my $unread = 'UPDATE line SET amount = amount + 1 WHERE customer = 0';

# Each case has its misses, and whether the standby can follow its WAL.
my @cases = (
    ['a write to a row that nothing read', $unread, 0, 1],
    ['a write', $write, 1, 1],
    ['a write with an image of its page', "CHECKPOINT; $write", 1, 1],
    ['a write with a compressed image', "CHECKPOINT; SET wal_compression = pglz; $write", 1, 1],
    ['a write in a subtransaction', "BEGIN; SAVEPOINT s; $write; RELEASE s; COMMIT", 1, 1],
    ['a write in two phases', "BEGIN; $write; PREPARE TRANSACTION 'p'; COMMIT PREPARED 'p'", 1, 1],
    ['a write that was prepared and undone', "BEGIN; $write; PREPARE TRANSACTION 'p'; ROLLBACK PREPARED 'p'", 0, 1],
    ['an invalidation by hand', "SELECT memo_invalidate('total', 7)", 1, 1],
    ['a write among pages of other WAL', "INSERT INTO noise SELECT generate_series(1, 2000); $write", 1, 1],
    ['a write that is pruned already', "$write; SELECT memo_sweep()", 1, 1],
    ['a write before too much WAL', "$write; INSERT INTO noise SELECT generate_series(1, 30000)", 1, 0],
    ['a write before a new segment', "$write; SELECT pg_switch_wal(); INSERT INTO noise VALUES (0); SELECT pg_switch_wal()", 1, 0]);

calls_after($unread);
for my $case (@cases) {
    my ($name, $sql, $expected_misses, $is_followed) = @{$case};

    calls_after($unread);
    my ($wrong, $misses, $probes) = calls_after($sql);

    is("$wrong wrong, $misses computed", "0 wrong, $expected_misses computed", $name);
    cmp_ok($probes, $is_followed ? '<' : '>', $CUSTOMERS / 10,
        $is_followed ? 'spares the other calls their probes' : 'has every call probe');
}

# A log in a new file may have lost rows, so its rewriting ends every entry.
for my $sql ("VACUUM FULL ashmemo.changed_rows; $write", "$write; VACUUM FULL ashmemo.changes") {
    calls_after($unread);
    is_deeply([(calls_after($sql))[0, 1]], [0, $CUSTOMERS], "nothing wrong after $sql");
    is_deeply([(calls_after($write))[0, 1]], [0, 1], 'and the next write ends one entry');
}

$reader->quit;

# Nobody can be connected to a database that moves.
$primary->safe_psql('postgres', q{CREATE TABLESPACE other LOCATION ''});
my $count_wrong = 'SELECT wrong FROM call_all()';
catch_up();
$standby->safe_psql('postgres', $count_wrong);
is($standby->safe_psql('postgres', 'SELECT wrong, misses FROM call_all()'), '0|0', 'every call hits before the move');
$primary->safe_psql('template1', 'ALTER DATABASE postgres SET TABLESPACE other');
$primary->safe_psql('postgres', $write);
$primary->safe_psql('template1', 'ALTER DATABASE postgres SET TABLESPACE pg_default');
catch_up();
is($standby->safe_psql('postgres', $count_wrong), 0, 'a write while the database was in another tablespace');

done_testing();
