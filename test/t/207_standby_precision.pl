#!/usr/bin/perl
# On a standby too, an entry outlives the write beside it and follows the one that changes it.
use strict;
use warnings;

use Ashmemo qw(log_has_no_error new_cluster);
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;
use Test::More;

my $primary = new_cluster('primary', allows_streaming => 1,
    conf => ['autovacuum = off', 'max_standby_streaming_delay = -1', "track_functions = 'pl'", 'jit = off']);

$primary->safe_psql('postgres', slurp_file('test/sql/forum.psql') . <<'SQL');
CREATE FUNCTION ran() RETURNS boolean LANGUAGE plpgsql STABLE AS 'BEGIN RETURN true; END';
DO $$ DECLARE e example; BEGIN FOR e IN TABLE example LOOP CALL cache_example(e); END LOOP; END $$;

-- A digest of each front end's answer, and how many of them had to compute it.
CREATE FUNCTION read_example(n int, OUT answers text, OUT runs bigint) LANGUAGE plpgsql AS $$
DECLARE
    before bigint := coalesce(pg_stat_get_xact_function_calls('ran'::regproc), 0);
    query text;
    answer text;
BEGIN
    FOR query IN SELECT r.query FROM reading AS r WHERE r.n = read_example.n LOOP
        EXECUTE query INTO answer;
        answers := concat_ws(' ', answers, md5(coalesce(answer, '')));
    END LOOP;
    runs := coalesce(pg_stat_get_xact_function_calls('ran'::regproc), 0) - before;
END $$;

-- The primary's reads get the tables watched.  The standby is left to compute its own entries.
SELECT format('SELECT read_example(%s)', n) FROM example \gexec
SELECT memo_clear();
SQL

$primary->backup('base');
my $standby = PostgreSQL::Test::Cluster->new('standby');
$standby->init_from_backup($primary, 'base', has_streaming => 1);
$standby->start;
my $writer = $primary->background_psql('postgres');
my $reader = $standby->background_psql('postgres');

sub read_example {
    my ($n) = @_;

    return split /\|/, $reader->query_safe("SELECT * FROM read_example($n)");
}

sub write_and_replay {
    my ($n, $which) = @_;

    $writer->query_safe($writer->query_safe("SELECT $which FROM example WHERE n = $n"));
    $reader->query_safe(sprintf q{DO 'BEGIN WHILE pg_last_wal_replay_lsn() < ''%s'' LOOP PERFORM pg_sleep(0.005); END LOOP; END'},
        $writer->query_safe('SELECT pg_current_wal_flush_lsn()'));
    return;
}

for my $example (split /\n/, $writer->query_safe('SELECT n, kind FROM example ORDER BY n')) {
    my ($n, $kind) = split /\|/, $example;
    my ($first) = read_example($n);

    write_and_replay($n, 'beside');
    is_deeply([read_example($n)], [$first, 0], "$kind: outlives the write beside it");

    write_and_replay($n, 'changing');
    my ($followed) = read_example($n);
    $reader->query_safe('SET ashmemo.enabled = off');
    my ($plain) = read_example($n);
    $reader->query_safe('RESET ashmemo.enabled');
    ok($followed eq $plain && $plain ne $first, "$kind: follows the write that changes it");
}

$reader->quit;
$writer->quit;
log_has_no_error($standby);
done_testing();
