#!/usr/bin/perl
# The 32-bit transaction id wraps around under the differential test's load.
use strict;
use warnings;

use lib 'test/differential';

use Ashmemo qw(new_cluster runs);
use Differential;
use PostgreSQL::Test::Utils qw(append_to_file system_or_bail);
use Psql;
use Test::More;

my $WRAP = 2**32;
my $XIDS_PER_SEGMENT = 2**20;

my $node = new_cluster('wraparound', conf => [ Differential::settings() ]);

sub sql {
    my ($sql) = @_;
    return $node->safe_psql('postgres', $sql);
}

# Skip ahead by less than 2^31 transactions, as if they had run.
sub skip_to {
    my ($xid) = @_;

    system_or_bail('vacuumdb', '--quiet', '--all', '--freeze', '--maintenance-db', $node->connstr('postgres'));
    $node->stop;
    system_or_bail('pg_resetwal', '--next-transaction-id', $xid, $node->data_dir);
    append_to_file(sprintf('%s/pg_xact/%04X', $node->data_dir, $xid / $XIDS_PER_SEGMENT),
        "\0" x ($XIDS_PER_SEGMENT / 4));
    $node->start;
    return;
}

sub run_transactions_until {
    my ($xid) = @_;
    return sql("DO 'BEGIN WHILE txid_current() < $xid LOOP COMMIT; END LOOP; END'");
}

sql(<<'SQL');
ALTER DATABASE template0 ALLOW_CONNECTIONS true;
CREATE TABLE account WITH (autovacuum_enabled = off) AS SELECT id, 0 AS n FROM generate_series(1, 4) AS id;
CREATE FUNCTION balance(int) RETURNS int LANGUAGE plpgsql STABLE
    AS 'BEGIN RAISE NOTICE ''run''; RETURN (SELECT n FROM account WHERE id = $1); END';
SELECT memo_watch('account', '{id}'), memo_wrap('balance', cache => 'old') FROM memo_configure('old');
SELECT memo_set('old', 'value', cache => 'old');
SELECT balance(id) FROM generate_series(1, 4) AS id;
SELECT memo_flush();
SQL
my $first_xid = sql('SELECT txid_current()');

skip_to($_) for 1_500_000_000, 3_000_000_000, $WRAP - 5000;
is_deeply([ runs($node, 'SELECT balance(id) FROM generate_series(1, 3) AS id') ], [ "0\n0\n0", 0 ],
    'entries that are four billion transactions old hit');

my $load = Differential->new(connection => $node->connstr('postgres'), seed => $ENV{SEED} // 9)->start;
$load->advance_all(hits => 3000);

# A snapshot and a write that both last across the wrap.
my ($reader, $writer) = map { Psql->new($node->connstr('postgres')) } 1, 2;
$reader->run('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT balance(1);');
$writer->run('BEGIN; UPDATE account SET n = 2 WHERE id = 2;');

run_transactions_until($WRAP - 30);
$load->advance_all('transactions: writing' => 40, 'transactions: storing' => 2);
run_transactions_until($WRAP + 3);

sql('UPDATE account SET n = 1 WHERE id = 1');
is_deeply([ runs($node, 'SELECT balance(1); SELECT balance(1)') ], [ "1\n1", 1 ], 'a write after the wrap ends an entry');
is(($reader->run('SELECT balance(1); COMMIT;'))[-1], 0, 'a snapshot from before it keeps the old value');
is_deeply([ runs($node, 'SELECT balance(2)') ], [ 0, 0 ], 'a write in progress since before it costs no hit');
$writer->run('COMMIT;');
is(sql('SELECT balance(2)'), 2, 'until it commits');

# The ids under which the first entries were computed come again. Nobody has read the fourth since.
run_transactions_until($WRAP + $first_xid - 20);
sql('UPDATE account SET n = 4 WHERE id = 4');
run_transactions_until($WRAP + $first_xid + 20);
is(sql('SELECT balance(4)'), 4, 'an id that an entry once saw as past is news to it now');

sql('SELECT memo_sweep()');
is_deeply([ runs($node, 'SELECT balance(3)') ], [ 0, 0 ], 'an entry whose row nobody changed outlives pruning');
is(sql(q{SELECT memo_get('old', cache => 'old')}), 'value', 'and so does a value of memo_set');

$load->advance_all(hits => 3000, 'transactions: upkeep' => 1);
$load->stop;
is(join("\n", $load->problems), q{}, 'the load saw no difference, and lost no value');

undef $_ for $reader, $writer;
$node->stop;
done_testing();
