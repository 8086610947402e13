#!/usr/bin/perl
# A standby's entry is ended by a transaction that the commit log has since lost.
use strict;
use warnings;

use Ashmemo qw(new_cluster);
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils qw(system_or_bail);
use Test::More;

my $XIDS_PER_SEGMENT = 2**20;
my @DATABASES = qw(postgres template0 template1);

my $primary = new_cluster('primary', allows_streaming => 1, conf => ['autovacuum = off', 'full_page_writes = off']);
$primary->safe_psql('postgres', <<'SQL');
ALTER DATABASE template0 ALLOW_CONNECTIONS true;
CREATE TABLE item (k int PRIMARY KEY, v int);
INSERT INTO item SELECT i, i FROM generate_series(1, 1000) AS i;
SELECT memo_view('items', 'TABLE item'), memo_watch('item', '{k, v}');
SQL

$primary->stop;
system_or_bail('pg_resetwal', '--next-transaction-id', $XIDS_PER_SEGMENT - 500, $primary->data_dir);
truncate $primary->data_dir . '/pg_xact/0000', $XIDS_PER_SEGMENT / 4 or BAIL_OUT("cannot extend the commit log: $!");
$primary->start;
$primary->safe_psql($_, 'VACUUM FREEZE') for @DATABASES, @DATABASES;

$primary->backup('base');
my $standby = PostgreSQL::Test::Cluster->new('standby');
$standby->init_from_backup($primary, 'base', has_streaming => 1);
$standby->start;

# Other reads keep the standby's filter up with the WAL.
sub replay {
    my ($sql, $database) = @_;

    $primary->safe_psql($database // 'postgres', "$sql; SELECT txid_current()");
    $primary->wait_for_catchup($standby, 'replay', $primary->lsn('flush'));
    $standby->safe_psql('postgres', join q{}, map { "SELECT v FROM items WHERE k = $_;" } 101 .. 400);
    return;
}

my $read = 'SELECT v FROM items WHERE k = 5';
replay('SELECT') for 1, 2;
$standby->safe_psql('postgres', $read);
like($standby->safe_psql('postgres', "EXPLAIN ANALYZE $read"), qr/Cache: hit/, 'the row hits');

replay('UPDATE item SET v = 0 WHERE k = 5');
replay(q{DO 'BEGIN FOR i IN 1..2000 LOOP PERFORM txid_current(); COMMIT; END LOOP; END'});
replay('VACUUM FREEZE', $_) for @DATABASES;
ok(!-e $standby->data_dir . '/pg_xact/0000', 'the standby has truncated its commit log');
is($standby->safe_psql('postgres', $read), 0, 'and reads the new value');

done_testing();
