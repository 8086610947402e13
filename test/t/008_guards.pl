#!/usr/bin/perl
# Guards that show only in the messages that a client or the server's log gets.
use strict;
use warnings;

use Ashmemo qw(new_cluster);
use PostgreSQL::Test::Utils;
use Test::More;

my $node = new_cluster('main', conf => ['autovacuum = off', 'log_min_messages = debug1']);

$node->safe_psql('postgres', q{
    CREATE ROLE keeper;
    CREATE ROLE curious;
    CREATE TABLE item AS SELECT 1 AS n;
    CREATE FUNCTION total(int) RETURNS bigint LANGUAGE plpgsql STABLE
    AS 'BEGIN RETURN (SELECT sum(n) + $1 FROM item); END';
    CREATE FUNCTION same(int) RETURNS int LANGUAGE plpgsql STABLE AS 'BEGIN RETURN $1; END'});

# A printed plan shows a constant as the numbers of its bytes.
sub printed { my ($text) = @_; my $bytes = join '\s+', unpack 'C*', $text; return qr/\b$bytes\b/; }

# The lock keeps the worker from flushing, so both keys are in memory alone.
my ($keys, $messages);
$node->psql('postgres', q{
    LOAD 'ashmemo';
    BEGIN;
    LOCK ashmemo.entries IN EXCLUSIVE MODE;
    SET ROLE keeper;
    SELECT FROM generate_series(1, memo_get_or_set('secret', same(0)));
    SET ROLE curious;
    SELECT FROM generate_series(1, memo_get_or_set('mine', same(0)));
    SET debug_print_parse = on;
    SET debug_print_rewritten = on;
    SET debug_print_plan = on;
    SET client_min_messages = log;
    SELECT k FROM memo_keys() AS k WHERE k <> 'literal';
    COMMIT},
    stdout => \$keys, stderr => \$messages, on_error_die => 1);
is($keys, 'mine', 'memo_keys lists the unflushed key of its caller');
like($messages, printed('literal'), 'who is shown the plan of the query');
unlike($messages, printed('secret'), "but no other role's key");
unlike($messages, qr/resource_primary_key/, 'nor any query that runs with the rights of the extension');

sub helpers_started_by {
    my ($sql) = @_;
    my $offset = -s $node->logfile;

    $node->safe_psql('postgres', $sql);
    return scalar(() = slurp_file($node->logfile, $offset) =~ /starting background worker process "ashmemo helper/g);
}

my $misses = 'SELECT memo_call(total(i)) FROM generate_series(1, 5) AS i';
is(helpers_started_by("BEGIN; LOCK item IN $_ MODE; $misses; COMMIT"), 0,
    "no helper is sent to wait for the caller's own $_ lock")
  for 'ROW EXCLUSIVE', 'SHARE';

# GRANT takes no lock on the table, but a first trigger would wait for its row in pg_class.
my $granter = $node->background_psql('postgres');
$granter->query_safe('BEGIN; GRANT SELECT ON item TO keeper');
is(helpers_started_by($misses), 0, 'nor for an open GRANT');
$granter->query_safe('ROLLBACK');
$granter->quit;
is(helpers_started_by($misses), 1, 'without a lock, one starts the watch');

$node->stop;
done_testing();
