#!/usr/bin/perl
# Handing the sweeps and warming to the real pg_cron, in its own database and in another.
use strict;
use warnings;

use Ashmemo qw(new_cluster runs wait_for);
use Test::More;

my $node = new_cluster('main',
    conf => ['ashmemo.flush_interval = 100ms', 'ashmemo.ttl_sweep_interval = 200ms', 'ashmemo.size_sweep_interval = 200ms']);
my @databases = qw(postgres other);
my $never = '0 0 30 2 *';

sub sql { my ($query, $database) = @_; return $node->safe_psql($database // 'postgres', $query); }
sub jobs { my ($database) = @_; return sql("SELECT schedule FROM cron.job WHERE database = '$database' ORDER BY jobname DESC"); }

sub lacks_cron {
    my ($description) = @_;

    for my $database (@databases) {
        like(($node->psql($database, 'SELECT memo_schedule()'))[2],
            qr/pg_cron is not installed.*HINT: .*postgresql-\d+-cron.*shared_preload_libraries/s, "$database: $description");
        is(sql('SELECT scheduled FROM ashmemo.installation', $database), 'f', "$database: the worker keeps the sweeps");
    }
    return;
}

# Two entries expire at once, and three that do not are one too many for their cache.
sub litter {
    my ($database) = @_;

    return sql(q{
        SELECT memo_set('k' || n, n, '1 microsecond') FROM generate_series(1, 2) AS n;
        SELECT memo_set('k' || n, n, cache => 'small') FROM generate_series(1, 3) AS n}, $database);
}
my $litter = q{
    SELECT (count(*) FILTER (WHERE cache = 'default'), count(*) FILTER (WHERE cache = 'small'))::text
    FROM ashmemo.entries WHERE kind = 's'};

sql('CREATE DATABASE other; CREATE ROLE app LOGIN');
sql('CREATE EXTENSION ashmemo', 'other');
sql(q{
    SELECT memo_configure('small', max_entries => 2);
    CREATE FUNCTION twice(n integer) RETURNS integer LANGUAGE plpgsql STABLE
    AS $$ BEGIN RAISE NOTICE 'run'; RETURN 2 * n; END $$}, $_) for @databases;
lacks_cron('without pg_cron, the error says what to install');

$node->append_conf('postgresql.conf', join "\n",
    "shared_preload_libraries = 'pg_cron" . ($ENV{PRELOAD} ? ",ashmemo'" : "'"),
    "cron.host = '" . $node->host . "'", 'max_worker_processes = 16');
$node->restart;
lacks_cron('and so it does when pg_cron is only preloaded');
sql('CREATE EXTENSION pg_cron');

for my $database (@databases) {
    sql('SELECT memo_schedule(); SELECT memo_schedule()', $database);
    is(jobs($database), "*/15 * * * *\n0 * * * *", "$database: scheduling twice makes two jobs");
    like(($node->psql($database, qq{SELECT memo_schedule('$never', 'often')}))[2], qr/invalid schedule/,
        "$database: a bad schedule is refused");
    is(jobs($database), "*/15 * * * *\n0 * * * *", "$database: and changes no job");
    sql("SELECT memo_schedule('$never', '$never')", $database);
    is(jobs($database), "$never\n$never", "$database: scheduling again changes the times");
}

# Each time that its TTL sweep is due, the worker renews the watches that are in use.
sub await_worker_sweeps {
    my ($database) = @_;

    for (1 .. 2) {
        my $before = sql('SELECT needed_at FROM memo_watched', $database);

        $node->poll_query_until($database, "SELECT needed_at > '$before' FROM memo_watched") or BAIL_OUT('no worker came');
    }
    return;
}

for my $database (@databases) {
    sql(q{
        CREATE TABLE stock AS SELECT 1 AS n;
        SELECT memo_watch('stock'), memo_view('in_stock', 'TABLE stock');
        TABLE in_stock}, $database);
    litter($database);
    await_worker_sweeps($database);
    is(sql($litter, $database), '(2,3)', "$database: the worker comes, and leaves the sweeps alone");
}

# pg_cron knows seconds from 1.5 on.  Before that, a job fires at the next full minute.
my $version = sql(q{SELECT extversion FROM pg_extension WHERE extname = 'pg_cron'});
my $often = $version =~ /^1\.[0-4]\b/ ? '* * * * *' : '1 seconds';
sql(qq{
    SELECT memo_schedule('$often', '$often');
    SELECT memo_schedule_warm('twice', 'SELECT 0', '$never', 'app');
    SELECT memo_schedule_warm('twice', 'VALUES (1), (2)', '$often', 'app')}, $_) for @databases;

for my $database (@databases) {
    wait_for($node, qq{
        SELECT count(DISTINCT jobid) = 3 FROM cron.job_run_details WHERE database = '$database' AND status = 'succeeded'},
        "$database: pg_cron fires all three jobs");
    is(sql($litter, $database), '(0,2)', "$database: they sweep");
    is_deeply([runs($node, 'SET SESSION AUTHORIZATION app; SELECT memo_call(twice(2))', $database)], [4, 0],
        "$database: and warm, for the role given");
}

sql(qq{SELECT cron.schedule('someone else', '$never', 'SELECT 1')});
sql('SELECT memo_unschedule(); SELECT memo_unschedule()');
is(jobs('postgres'), $never, 'memo_unschedule removes our jobs alone');
is(jobs('other'), join("\n", ($often) x 3), 'and only those of its database');
sql('SELECT memo_unschedule()', 'other');
is(jobs('other'), '', 'it reaches pg_cron from another database');
for my $database (@databases) {
    litter($database);
    wait_for($node, "SELECT ($litter) = '(0,2)'", "$database: the worker sweeps again", $database);
}

$node->stop;
done_testing();
