#!/usr/bin/perl
# Rows that come or change by ways that no trigger and no known scan shows give no exact hit.
use strict;
use warnings;

use Ashmemo qw(log_has_no_error new_cluster runs);
use PostgreSQL::Test::Utils;
use Test::More;

my $node = new_cluster('server', conf => ['autovacuum = off']);
my $library = PostgreSQL::Test::Utils::tempdir() . '/stranger.so';

system_or_bail('gcc', '-shared', '-fPIC', '-D_GNU_SOURCE', '-I', $node->config_data('--includedir-server'),
    '-o', $library, 'test/modules/stranger.c');
$node->safe_psql('postgres', <<"SQL");
CREATE FUNCTION stranger_handler(internal) RETURNS table_am_handler LANGUAGE c AS '$library';
CREATE ACCESS METHOD stranger TYPE TABLE HANDLER stranger_handler;
CREATE ACCESS METHOD heap_again TYPE TABLE HANDLER heap_tableam_handler;
CREATE TABLE strange (n int) USING stranger;
CREATE TABLE familiar (n int) USING heap_again;
CREATE TABLE elsewhere (n int);
CREATE TABLE mixed (n int) PARTITION BY LIST (n);
CREATE TABLE mixed_1 PARTITION OF mixed DEFAULT USING stranger;
CREATE FUNCTION read_from(source text) RETURNS int STABLE LANGUAGE plpgsql AS \$\$
DECLARE n int;
BEGIN RAISE NOTICE 'run'; EXECUTE 'SELECT n FROM ' || source INTO n; RETURN n; END \$\$;
SELECT memo_watch(t, '{n}') FROM unnest('{familiar, elsewhere}'::regclass[]) AS t;
SQL

# Three calls.  The first may do no more than get the table watched.
sub runs_of {
    my ($table, $freshness) = @_;

    return (runs($node, "LOAD '$library'; LOAD 'ashmemo';"
          . "SELECT memo_call(read_from('$table'), freshness => '$freshness');" x 3))[1];
}

is(runs_of('familiar', 'exact'), 1, 'the heap is cached under any name');
for my $table (qw(strange mixed elsewhere)) {
    is(runs_of($table, 'exact'), 3, "$table is computed each time");
    is(runs_of($table, 'ttl'), 1, 'but cached for a TTL');
}

# A concurrent refresh writes rows, and fires no trigger on them.
$node->safe_psql('postgres', q{
    CREATE TABLE base AS SELECT 0 AS n;
    CREATE MATERIALIZED VIEW summary AS TABLE base;
    CREATE UNIQUE INDEX ON summary (n)});
my $n = 0;
for my $setting ('SET session_replication_role = replica',
    $node->pg_version >= 17 ? 'SET event_triggers = off' : (),
    'ALTER EVENT TRIGGER ashmemo_after_ddl DISABLE')
{
    for my $how (q{}, 'CONCURRENTLY') {
        my $read = q{SELECT memo_call(read_from('summary'));};

        runs($node, $read x 2);
        is_deeply([runs($node, $read)], [$n++, 0], 'a materialized view has a hit');
        $node->safe_psql('postgres', "$setting; UPDATE base SET n = $n; REFRESH MATERIALIZED VIEW $how summary");
        is((runs($node, $read))[0], $n, "which REFRESH $how ends after $setting");
    }
}

log_has_no_error($node);
done_testing();
